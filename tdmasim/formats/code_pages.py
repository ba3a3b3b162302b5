"""Guess which legacy code page a few names are written in.

General detectors need sentences. On a handful of place names they take Cyrillic or Chinese for Korean, since all three
use the same bytes. So each code page is scored here by how surprising its reading of the names is, in bits, under a
rough model of its script. The least surprising reading wins, and a general detector settles what none explains.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import partial

_RUSSIAN = "оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфіёъїє"  # Each alphabet is in order of frequency.
_GREEK = "αοιετνσςρκπμλυηγδωχθφβξζψ"
_HEBREW = "יוהלארתבמשנעדקחםפסכגטצןזךףץ"
_ARABIC = "اليمونرتبةعدسفهكقأحجشطصىخإضزثذغئظءآؤ"
_RANKS_PER_BIT = 7  # A letter is about half as common as the letter this many places before it.
_UNLIKELY_BITS = 22.0  # The surprisal of a character that has no place in a name.
_MOST_BITS_PER_BYTE = 7.5  # Random bytes cost 7 bits each, so a reading that costs more explains nothing.
_WORDS_SCORED = 500
# Where a few letters read equally well in two code pages, the more widely used one wins.
_RARITY_BITS = {"gb18030": 1, "cp932": 1, "big5": 2, "cp949": 3, "cp1256": 4, "cp1253": 5, "cp1255": 5, "koi8_r": 6}
_OTHERS = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "koi8_r", "cp932", "gb18030", "big5"]


def likeliest_code_page(content: bytes) -> str:
    """Return the name of the code page in which text that is not UTF-8 was most likely saved."""
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", content[:1_000_000])
    # In Western text, few of a word's letters have accents.
    foreign = sum(
        (len(word) > 3 and 2 * _count_non_ascii_bytes(word) >= len(word))
        or 1 < len(word) == _count_non_ascii_bytes(word)
        for word in words
    )
    if foreign <= len(words) / 2 and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    sample = list(dict.fromkeys(words))[:_WORDS_SCORED]
    bits = {encoding: _surprisal_bits(sample, encoding) + _RARITY_BITS.get(encoding, 0) for encoding in _MODELS}
    best = min(bits, key=lambda encoding: bits[encoding])
    if _surprisal_bits(sample, best) <= _MOST_BITS_PER_BYTE * sum(map(len, sample)):
        return best
    from charset_normalizer import from_bytes

    detected = from_bytes(b" ".join(words), cp_isolation=_OTHERS).best()
    return detected.encoding if detected else "cp1252"


def _count_non_ascii_bytes(word: bytes) -> int:
    return sum(byte > 127 for byte in word)


def _surprisal_bits(words: list[bytes], encoding: str) -> float:
    """Return the surprisal of the words when decoded with a code page, or infinity if they do not decode."""
    try:
        text = b" ".join(words).decode(encoding)
    except UnicodeError:
        return math.inf
    # Latin letters are seldom joined to those of another script.
    latin_bits = (3 if encoding in ("cp1250", "cp1252") else 7) * len(re.findall("[A-Za-z]", text))
    return latin_bits + sum(map(_MODELS[encoding], re.findall(r"[^\x00-\x7f]+", text)))


def _alphabet_bits(letters: str, vowels: str, word: str) -> float:
    """Score a word by how common its letters are, by its capitals, and by whether it can be spoken."""
    plain = [c if c in letters else unicodedata.normalize("NFD", c)[0] for c in word.lower()]
    bits = sum(3.2 + letters.index(c) / _RANKS_PER_BIT if c in letters else _UNLIKELY_BITS / 2 + 2 for c in plain)
    if not vowels:  # Hebrew and Arabic write neither vowels nor capitals.
        return bits + 2
    bits += 0 if word.istitle() else 1 if word.islower() else 2 if word.isupper() else 12
    return bits + 4 * len(re.findall(f"[^{vowels}]{{4}}|[{vowels}]{{3}}|^[^{vowels}]+$", "".join(plain)))


def _accent_bits(letters: str, run: str) -> float:
    """Score a run of accented Latin letters. Few words have more than two in a row."""
    return sum(5 if c in letters else _UNLIKELY_BITS / 2 + 2 for c in run.lower()) + 5 * (len(run) - 1)


def _ideograph_bits(encoding: str, ranges: list[tuple[int, int, float]], word: str) -> float:
    """Score a word by its characters' codes. Each standard keeps its common characters in ranges of their own."""
    codes = (int.from_bytes(c.encode(encoding, "replace")) for c in word)
    return sum(
        next((bits for first, last, bits in ranges if first <= code <= last), _UNLIKELY_BITS)
        if encoding != "gb18030" or code & 0xFF > 0xA0  # GBK puts rare characters between the rows of GB 2312.
        else _UNLIKELY_BITS
        for code in codes
    )


def _hangul_bits(word: str) -> float:
    """Score a word by the parts of its syllables. Doubled consonants and most compound letters are rare."""
    bits = 0.0
    for syllable in word:
        if not "가" <= syllable <= "힣" or len(syllable.encode("euc_kr")) > 2:
            bits += _UNLIKELY_BITS
            continue
        initial, vowel, *final = (unicodedata.name(part).split()[-1] for part in unicodedata.normalize("NFD", syllable))
        bits += 8 if initial.startswith("SSANG") else 5.5 if initial in ("KHIEUKH", "THIEUTH", "PHIEUPH") else 3.5
        bits += 2.8 if vowel in ("A", "EO", "O", "U", "I") else 4.3 if vowel in ("AE", "E", "YEO", "EU") else 6.5
        bits += (
            1.2 if not final else {"NIEUN": 2.4, "IEUNG": 2.4, "KIYEOK": 4, "RIEUL": 4, "MIEUM": 4.5}.get(final[0], 9)
        )
    return bits


_MODELS: dict[str, Callable[[str], float]] = {
    "cp1251": partial(_alphabet_bits, _RUSSIAN, "аеиоуыэюяёіїє"),
    "gb18030": partial(
        _ideograph_bits, "gb18030", [(0xB0A1, 0xD7F9, 11.5), (0xA1A1, 0xA3FE, 13), (0xD8A1, 0xF7FE, 18)]
    ),
    "cp932": partial(_ideograph_bits, "cp932", [(0x829F, 0x8396, 8), (0x8140, 0x829A, 11), (0x889F, 0x9872, 11.5)]),
    "big5": partial(_ideograph_bits, "big5", [(0xA440, 0xC67E, 12.4), (0xA140, 0xA2FE, 14), (0xC940, 0xF9D5, 19)]),
    "cp949": _hangul_bits,
    "cp1252": partial(_accent_bits, "éèêàáâãäåæçíîïñóôõöøúüßœ"),
    "cp1250": partial(_accent_bits, "áéíýúůóčďěňřšťžąćęłńśźżőűöüäăâîşţľôđ"),
    "koi8_r": partial(_alphabet_bits, _RUSSIAN, "аеиоуыэюяё"),
    "cp1253": partial(_alphabet_bits, _GREEK, "αεηιουω"),
    "cp1255": partial(_alphabet_bits, _HEBREW, ""),
    "cp1256": partial(_alphabet_bits, _ARABIC, ""),
}

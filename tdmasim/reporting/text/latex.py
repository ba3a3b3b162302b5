"""Tables as LaTeX, for a paper. They need only booktabs, and fit the width of a page of the standard classes.

Widths are estimated in ems of Computer Modern, and err on the wide side. Users' names are escaped, so that they stay
text.
"""

import re
import textwrap
import unicodedata

from tdmasim.phrases import printable
from tdmasim.reporting.text.tables import TextTable

_PAGE_EM = 37.0  # At \footnotesize, the text of the class article is at least 38 em wide.
_GAP_EM = 0.9  # The space between two columns.
_LEAST_NAME_EM = 4.0
_MOST_NAME_COLUMNS = 3  # More columns of names than this are joined into one.
_OUTCOMES = ("Verdict", "Service")
_SIGNS = {"×": "times", "÷": "div", "±": "pm", "µ": "mu", "→": "rightarrow", "↔": "leftrightarrow"}
_SIGNS |= {"α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "epsilon", "λ": "lambda", "τ": "tau"}
_ESCAPES = (
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # At the start of a row, they would belong to the line break before.
    | {"–": "--", "—": "---", "’": "'", "°": r"$^\circ$", "…": r"\dots{}"}
    | {sign: f"$\\{name}$" for sign, name in _SIGNS.items()}
)
# The letters beyond ASCII that pdfLaTeX sets without further packages.
_LATIN = set("ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿĂăĆćČčĎďĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŤťŮůŰűŹźŻżŽž")


def as_latex(table: TextTable) -> str:
    r"""Return the table as a `tabular` with booktabs' rules, ready for `\input`.

    Long names are wrapped. Columns that do not fit the page continue in another `tabular` below, which repeats the
    rows' names and, if any row did not pass, their verdicts.
    """
    texts = table.text_columns
    columns = [[printable(cell) for cell in column] for column in zip(table.headers, *table.rows, strict=True)]
    if (names := sum(column[0] not in _OUTCOMES for column in columns[:texts])) > _MOST_NAME_COLUMNS:
        columns[:names] = [[" / ".join(cells) for cells in zip(*columns[:names], strict=True)]]
        texts -= names - 1
    widths = [max(map(_width_em, (*_header_words(header), *cells))) for header, *cells in columns]
    repeated = [i for i, column in enumerate(columns) if _is_repeated(column, i < texts)]
    others = [i for i in range(len(columns)) if i not in repeated]
    # Names share the room that the widest of the other columns leaves, and take no more than 60% of the page.
    room_em = min(0.6 * _PAGE_EM, _PAGE_EM - max((widths[i] for i in others), default=0)) - _GAP_EM * len(repeated)
    while (
        sum(widths[i] for i in repeated) > room_em
        and widths[i := max(repeated, key=widths.__getitem__)] > _LEAST_NAME_EM
    ):
        widths[i] -= 0.25

    blocks = [list(repeated)]
    for i in others:
        if len(blocks[-1]) > len(repeated) and sum(widths[k] + _GAP_EM for k in blocks[-1]) + widths[i] > _PAGE_EM:
            blocks.append(list(repeated))
        blocks[-1].append(i)
    tabulars = [_tabular([(columns[i], widths[i], i < texts) for i in sorted(block)]) for block in blocks]
    lines = [
        r"% Needs \usepackage{booktabs}.",
        *(f"% {line}" for line in textwrap.wrap(printable(table.note), 110)),
        rf"\begingroup\footnotesize\setlength{{\tabcolsep}}{{{_GAP_EM / 2:g}em}}\setlength{{\parindent}}{{0pt}}%",
        "\n\\par\\medskip\n".join(tabulars) + "%",
        r"\par\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _is_repeated(column: list[str], is_text: bool) -> bool:
    """Return whether each part of a split table needs this column, whose first cell is its header."""
    if column[0] == "Verdict":
        return any(cell not in ("pass", "–") for cell in column[1:])
    return is_text and column[0] not in _OUTCOMES


def _tabular(columns: list[tuple[list[str], float, bool]]) -> str:
    """Write a `tabular` of columns, each given as its header and cells, its width in ems, and whether it holds text."""
    headers = [_header_lines(cells[0], width_em) for cells, width_em, _ in columns]
    height = max(map(len, headers))
    padded = [
        [""] * (height - len(lines)) + lines + cells[1:] for lines, (cells, _, _) in zip(headers, columns, strict=True)
    ]
    rows = [
        " & ".join(_cell(text, width_em) for text, (_, width_em, _) in zip(row, columns, strict=True)) + r" \\"
        for row in zip(*padded, strict=True)
    ]
    alignment = "".join("l" if is_text else "r" for _, _, is_text in columns)
    head = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", r"\toprule", *rows[:height], r"\midrule"]
    return "\n".join([*head, *rows[height:], r"\bottomrule", r"\end{tabular}"])


def _header_words(header: str) -> list[str]:
    """Split a header into the parts between which a line may break. Its unit is one part."""
    return re.findall(r"\([^()]*\)|\S+", header) or [""]


def _header_lines(header: str, width_em: float) -> list[str]:
    """Wrap a header to the width of its column. Its unit gets a line of its own."""
    lines: list[str] = []
    for word in _header_words(header):
        if lines and not word.startswith("(") and _width_em(f"{lines[-1]} {word}") <= width_em:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _cell(text: str, width_em: float) -> str:
    """Escape a cell's text, and set it as a paragraph if it is wider than its column."""
    if _width_em(text) <= width_em:
        return _escaped(text)
    words = (
        _escaped(word) if _width_em(word) <= width_em else r"\allowbreak{}".join(map(_escaped, _pieces(word, width_em)))
        for word in text.split()
    )
    return rf"\parbox[t]{{{width_em:.2f}em}}{{\raggedright {' '.join(words)}\strut}}"


def _pieces(word: str, width_em: float) -> list[str]:
    """Cut a long word after its punctuation, and into single characters where that leaves a piece too wide."""
    pieces = re.findall(r"[^\W_]*[\W_]|[^\W_]+", word)
    return [part for piece in pieces for part in ([piece] if _width_em(piece) <= width_em else piece)]


def _escaped(text: str) -> str:
    r"""Escape a text. A character that pdfLaTeX cannot set is kept for XeLaTeX and LuaLaTeX, which have \Umathchar."""
    return "".join(
        _ESCAPES.get(c, c) if _is_standard(c) else rf"\ifdefined\Umathchar {c}\else {_stand_in(c)}\fi{{}}"
        for c in unicodedata.normalize("NFC", text)
    )


def _is_standard(character: str) -> bool:
    return character.isascii() or character in _ESCAPES or character in _LATIN


def _stand_in(character: str) -> str:
    """Return what pdfLaTeX shows for a character that it cannot set: its base letter, or else its code point."""
    base = unicodedata.normalize("NFKD", character)[0]
    return base if base.isascii() and base.isalnum() else f"U+{ord(character):04X}"


def _width_em(text: str) -> float:
    """Return an upper estimate of a text's width."""
    shown = "".join(c if _is_standard(c) else _stand_in(c) for c in text)
    classes = (
        ("il.,:;![]'", 0.28),
        (" -fj", 0.34),
        ("()rstI", 0.4),
        ("0123456789/–acegovxyzk", 0.53),
        ("bdhnpqu", 0.56),
    )
    wide = "mMW%@&→↔—…ÆŒ"
    return sum(next((em for letters, em in classes if c in letters), 1.2 if c in wide else 0.8) for c in shown)

"""The sentence that says which of several methods or MACs does best."""

from collections.abc import Callable, Iterable

import pandas as pd

from tdmasim import phrases

_TIE = 0.005  # Measured values this close count as equal, since the edges of the measured window move them.
_MOST_NAMED = 4


def marked(name: str, fails: bool) -> str:
    """Return a row's name, with the mark of a failed verdict if it has one."""
    return f"{name} (fails)" if fails else name


def listed(names: Iterable[object], most: int = _MOST_NAMED) -> str:
    """List names for a sentence, as in "a, b and c"."""
    every = [str(name) for name in names]
    if not 1 < len(every) <= most:
        return phrases.some(every, most)
    return f"{', '.join(every[:-1])} and {every[-1]}"


def who_does_best(values: pd.Series, best_words: Callable[[str], str], other_words: Callable[[str], str]) -> str:
    """Return a sentence, without its full stop, that names the rows with the highest value and then the others.

    `values` is indexed by name, and the others are named in its order. The two functions write one name's figure: in
    full for the best, as in "a total throughput of 3 Mbit/s", and briefly for the others.
    """
    top = values.idxmax()
    is_best = values >= values[top] * (1 - _TIE)
    best, others = list(values.index[is_best]), list(values.index[~is_best])
    if not others:
        subject = f"{top} has" if len(best) == 1 else f"{listed(best)} do equally well, with"
        return f"{subject} {best_words(top)}"
    against = listed((f"{other_words(name)} for {name}" for name in others), 3)
    return f"{listed(best)} {'does' if len(best) == 1 else 'do'} best, with {best_words(top)}, against {against}"


def who_misses_deadlines(missed: pd.Series) -> str:
    """Return a sentence, without its full stop, on the shares of packets that miss their deadlines, given by name."""
    missed = missed.sort_values(kind="stable")
    late = listed(f"{phrases.percent(share)} under {name}" for name, share in missed[missed > 0].items())
    if missed.all():
        return f"Packets miss their deadlines: {late}"
    none = f"No packet misses its deadline under {listed(missed.index[missed == 0], 6)}"
    return f"{none}, against {late}" if late else none

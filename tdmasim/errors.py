"""The exceptions and the warning that users of tdmasim meet."""

import inspect
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file or an argument cannot be used. The message names the place and the remedy."""


class SolverError(RuntimeError):
    """A solver gave no usable answer, so there is no plan to report."""


class InputWarning(UserWarning):
    """Part of the input was left out, or read in a way that the user should know about."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as an InputWarning, attributed to the line of the user's program that called tdmasim."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "tdmasim":
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=level)

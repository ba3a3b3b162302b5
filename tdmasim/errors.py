"""What can go wrong, as users meet it."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file or an argument cannot be used. The message names the place and the remedy."""


class SolverError(RuntimeError):
    """A solver gave no usable answer, so there is no plan to report."""


class InputWarning(UserWarning):
    """Part of the input was left out, or read in a way that the user should know about."""


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)

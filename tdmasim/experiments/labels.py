"""The labels under which methods, MACs, schedules and plans appear in a study's table."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from tdmasim.model.plan import Plan

Labelled = list[tuple[str, Any]]


def labelled(given: Any, name_of: Callable[[Any], str], distinct: bool = False) -> Labelled:
    """Return a pair of a label and an item for each item of a dict or a list, or for a single item.

    A dict's keys are its labels. Other items are labelled by `name_of` and, with `distinct`, listed only once.
    """
    if isinstance(given, Mapping):
        return [(str(label), item) for label, item in given.items()]
    single = callable(given) or isinstance(given, str | Plan | pd.DataFrame) or not isinstance(given, Iterable)
    items = [given] if single else list(given)
    return [(name_of(item), item) for i, item in enumerate(items) if not (distinct and item in items[:i])]

"""Check the types of the public functions' arguments, so that a wrong one gets advice rather than a traceback.

pydantic's `validate_call` does not suit this job. It converts arguments, such as a dict to a Scenario. Its lax mode
takes True for 1, and its strict mode refuses numpy's integers.
"""

import functools
import inspect
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

from tdmasim.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")
Predicate = Callable[[Any], bool]


class WrongArgument(InputError, TypeError, AttributeError):
    """An argument has the wrong type.

    This is also a TypeError and an AttributeError, because Python itself raises those for such an argument and programs
    may be catching them.
    """


@dataclass(frozen=True)
class _Requirement:
    """A test for an argument, and the words that tell the user what to pass if it fails."""

    wanted: str
    test: Predicate


def _has_class_named(*names: str) -> Predicate:
    """Return a test for an instance of a class with one of these names, which need not be imported."""
    return lambda value: any(kind.__name__ in names for kind in type(value).__mro__)


def _instance_of(*kinds: type) -> Predicate:
    """Return a test for an instance of one of these types. A bool does not count as a number."""
    return lambda value: isinstance(value, kinds) and not isinstance(value, bool)


def _either(*tests: Predicate) -> Predicate:
    return lambda value: any(test(value) for test in tests)


def _is_collection(value: Any) -> bool:
    """Return whether a value is iterable, and is neither text nor one of tdmasim's own models."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and not _is_model(value)


def _list_of(test: Predicate) -> Predicate:
    return lambda value: _is_collection(value) and all(map(test, value))


def _labelled(test: Predicate) -> Predicate:
    """Return a test for a list of items that pass `test`, or a dict from labels to such items."""
    return lambda value: _list_of(test)(value.values() if isinstance(value, Mapping) else value)


def _is_overrides(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(key, str) for key in value)


def _is_link(value: Any) -> bool:
    return _list_of(_is_id)(value) and not isinstance(value, Mapping | set) and len(value) == 2


_is_model = _has_class_named("Checked")
_is_scenario = _has_class_named("Scenario")
_is_plan = _has_class_named("Plan")
_is_path = _instance_of(str, os.PathLike)
_is_text = _instance_of(str)
_is_number = _instance_of(Real, str)
_is_id = _instance_of(str, Integral)
_is_method = _either(_is_text, callable)
_is_path_or_collection = _either(_is_path, _is_collection)

_FILE = _Requirement("the path of a file", _is_path)
_DASK_ADDRESS = _Requirement(
    'a Dask scheduler\'s address, such as "tcp://HOST:8786"', _either(_is_text, _has_class_named("Cluster"))
)
_FOLDER = _Requirement("the path of a folder", _is_path)
_FUNCTION = _Requirement("a function of one argument, such as print", lambda value: callable(value) or value is False)

# A key is a parameter's name, or "function.parameter" where one function differs from the rest.
_REQUIREMENTS = {
    "scenario": _Requirement(
        "a Scenario, from tdmasim.load_scenario(path) or tdmasim.build_scenario(...)", _is_scenario
    ),
    "plan": _Requirement("a Plan, from tdmasim.plan(scenario) or tdmasim.load_plan(path)", _is_plan),
    "result": _Requirement("a Result, from tdmasim.simulate(plan)", _has_class_named("Result")),
    "path": _FILE,
    "trace": _FILE,
    "folder": _FOLDER,
    "out": _FOLDER,
    "progress": _FUNCTION,
    "on_event": _FUNCTION,
    "overrides": _Requirement('a dict of dotted keys, such as {"radio.beams": 3}', _is_overrides),
    "sources": _Requirement(
        "a dict from flow ids to functions that yield creation times",
        lambda value: isinstance(value, Mapping) and all(map(callable, value.values())),
    ),
    "method": _Requirement('a name such as "colgen", or a function from a scenario to slots', _is_method),
    "methods": _Requirement(
        'a list of names such as "jrs", or of functions from a scenario to slots, or a dict from labels to those',
        _either(_is_method, _labelled(_is_method)),
    ),
    "macs": _Requirement(
        'a list of names such as "csma", or of policies, or a dict from labels to those',
        _either(_is_method, _labelled(_is_method)),
    ),
    "load_curve.plan": _Requirement(
        "a Plan, from tdmasim.plan(scenario) or tdmasim.load_plan(path), or a dict from labels to Plans",
        lambda value: _is_plan(value) or (isinstance(value, Mapping) and _labelled(_is_plan)(value)),
    ),
    "schedules": _Requirement(
        "a list of schedules, each a file's path or slots", _either(_is_path, _labelled(_is_path_or_collection))
    ),
    "plans": _Requirement(
        "a list of Plans, or of plan files' paths", _either(_is_path, _is_plan, _labelled(_either(_is_path, _is_plan)))
    ),
    "mac": _Requirement('a name such as "csma", or a function from a SlotState to the links that send', _is_method),
    "load": _Requirement('a number, or "max"', _is_number),
    "loads": _Requirement("a list of numbers, such as [0.5, 1, 2]", _list_of(_is_number)),
    "workers": _Requirement("a whole number of processes", _instance_of(Integral)),
    "dask_address": _DASK_ADDRESS,
    "scheduler": _DASK_ADDRESS,
    "format": _Requirement('a name such as "csv"', _is_text),
    "links": _Requirement('a list of links, such as [("a", "b"), ("c", "d")]', _is_collection),
    "slot": _Requirement("a slot's number, from 0", _instance_of(Integral)),
    "flow": _Requirement("a flow's id", _is_id),
    "ax": _Requirement("a matplotlib Axes", _has_class_named("Axes")),
    "lose": _Requirement('a list of node ids, such as ["a"]', _either(_is_id, _list_of(_is_id))),
    "lose_link": _Requirement('a list of links, such as [("a", "b")]', _either(_is_link, _list_of(_is_link))),
    "add": _Requirement("a list of paths of files with sites", _either(_is_path, _list_of(_is_path))),
    "each": _Requirement('"node", "link" or "gateway"', _either(_is_text, _list_of(_is_text))),
    "build_scenario.topology": _Requirement(
        "a networkx graph, a DataFrame, {id: (x, y)}, a file of sites, or a [topology] section", _is_path_or_collection
    ),
    "slots": _Requirement(
        'a file\'s path, a DataFrame, or slots such as [[("a", "b")], [("b", "c")]]', _is_path_or_collection
    ),
    "sweep.path": _Requirement(
        'a sweep file\'s path, or a dict such as {"scenario": scenario, "grid": {"radio.decoders": [1, 2]}}',
        _either(_is_path, _is_overrides),
    ),
    "plan_or_scenario": _Requirement("a Scenario or a Plan", _either(_is_scenario, _is_plan)),
}


def checks_arguments(function: Callable[P, R]) -> Callable[P, R]:
    """Wrap a function so that it first checks its arguments' types. The function checks their values itself."""
    signature, name = inspect.signature(function), function.__name__

    @functools.wraps(function)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> R:
        try:
            call = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise WrongArgument(f"{name}: {error}. It takes {', '.join(signature.parameters)}.") from None
        for key, value in call.arguments.items():
            requirement = _REQUIREMENTS.get(f"{name}.{key}", _REQUIREMENTS.get(key))
            if requirement is None or (value is None and signature.parameters[key].default is None):
                continue
            if isinstance(value, Iterator):  # Looking at its items must not use them up.
                call.arguments[key] = value = list(value)
            if not requirement.test(value):
                raise WrongArgument(
                    f"{name}: {key} is {_describe(value)}. Pass {requirement.wanted}.{_hint(key, value)}"
                )
        return function(*call.args, **call.kwargs)

    return wrapper


def require_one_argument(function: Callable[..., Any], place: str, argument: str) -> None:
    """Raise InputError unless a user's function can be called with one argument, which `argument` describes."""
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        raise InputError(f"{place}: it must take one argument, {argument} ({error}).") from None
    except ValueError:  # A compiled function may have no signature.
        pass


def _describe(value: Any) -> str:
    """Describe a wrong argument briefly: a model, an array or a table by its type, and anything else by its repr."""
    return f"a {type(value).__name__}" if _is_model(value) or hasattr(value, "shape") else reprlib.repr(value)


def _hint(key: str, value: Any) -> str:
    return " A plan's own is plan.scenario." if key == "scenario" and _is_plan(value) else ""

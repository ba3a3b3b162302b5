"""What each argument of the public functions must be, so that a wrong one gets advice and not a traceback."""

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
Test = Callable[[Any], bool]


class WrongArgument(InputError, TypeError, AttributeError):
    """Also the errors that Python itself raises for such an argument, which programs may be catching."""


@dataclass(frozen=True)
class _Kind:
    wanted: str
    test: Test


def _named(*names: str) -> Test:
    """By the class's name, so that nothing heavy is imported to ask."""
    return lambda value: any(kind.__name__ in names for kind in type(value).__mro__)


def _of(*kinds: type) -> Test:
    return lambda value: isinstance(value, kinds) and not isinstance(value, bool)


def _either(*tests: Test) -> Test:
    return lambda value: any(test(value) for test in tests)


def _listed(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and not _ours(value)


def _list_of(test: Test) -> Test:
    return lambda value: _listed(value) and all(map(test, value))


def _settings(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(key, str) for key in value)


def _link(value: Any) -> bool:
    return _list_of(_id)(value) and not isinstance(value, Mapping | set) and len(value) == 2


_ours = _named("Checked")
_path, _text, _number, _id = _of(str, os.PathLike), _of(str), _of(Real, str), _of(str, Integral)
_scenario, _plan, _method = _named("Scenario"), _named("Plan"), _either(_text, callable)
_slots = _either(_path, _listed)
_FILE = _Kind("the path of a file", _path)
_FOLDER = _Kind("the path of a folder", _path)
_FUNCTION = _Kind("a function of one argument, such as print", lambda value: callable(value) or value is False)

# By the parameter's name, or by the function's and the parameter's.
_KINDS = {
    "scenario": _Kind("a Scenario, from tdmasim.load_scenario(path) or tdmasim.build_scenario(...)", _scenario),
    "plan": _Kind("a Plan, from tdmasim.plan(scenario) or tdmasim.load_plan(path)", _plan),
    "result": _Kind("a Result, from tdmasim.simulate(plan)", _named("Result")),
    "path": _FILE,
    "trace": _FILE,
    "folder": _FOLDER,
    "out": _FOLDER,
    "progress": _FUNCTION,
    "on_event": _FUNCTION,
    "overrides": _Kind('a dict of dotted keys, such as {"radio.beams": 3}', _settings),
    "sources": _Kind(
        "a dict from flow ids to functions that yield creation times",
        lambda value: isinstance(value, Mapping) and all(map(callable, value.values())),
    ),
    "method": _Kind('a name such as "colgen", or a function from a scenario to slots', _method),
    "methods": _Kind(
        'a list of names such as "jrs", or of functions from a scenario to slots', _either(_method, _list_of(_method))
    ),
    "schedules": _Kind("a list of schedules, each a file's path or slots", _either(_path, _list_of(_slots))),
    "plans": _Kind("a list of Plans, or of plan files' paths", _either(_path, _plan, _list_of(_either(_path, _plan)))),
    "loads": _Kind("a list of numbers, such as [0.5, 1, 2]", _list_of(_number)),
    "workers": _Kind("a whole number of processes", _of(Integral)),
    "scheduler": _Kind('a Dask scheduler\'s address, such as "tcp://HOST:8786"', _either(_text, _named("Cluster"))),
    "format": _Kind('a name such as "csv"', _text),
    "links": _Kind('a list of links, such as [("a", "b"), ("c", "d")]', _listed),
    "slot": _Kind("a slot's number, from 0", _of(Integral)),
    "flow": _Kind("a flow's id", _id),
    "ax": _Kind("a matplotlib Axes", _named("Axes")),
    "lose": _Kind('a list of node ids, such as ["a"]', _either(_id, _list_of(_id))),
    "lose_link": _Kind('a list of links, such as [("a", "b")]', _either(_link, _list_of(_link))),
    "add": _Kind("a list of paths of files with sites", _either(_path, _list_of(_path))),
    "each": _Kind('"node", "link" or "gateway"', _either(_text, _list_of(_text))),
    "build_scenario.topology": _Kind(
        "a networkx graph, a DataFrame, {id: (x, y)}, a file of sites, or a [topology] section", _slots
    ),
    "slots": _Kind('a file\'s path, a DataFrame, or slots such as [[("a", "b")], [("b", "c")]]', _slots),
    "sweep.path": _Kind(
        'a sweep file\'s path, or a dict such as {"scenario": scenario, "grid": {"radio.decoders": [1, 2]}}',
        _either(_path, _settings),
    ),
    "plan_or_scenario": _Kind("a Scenario or a Plan", _either(_scenario, _plan)),
}


def guarded(function: Callable[P, R]) -> Callable[P, R]:
    """The same function, which first checks the kind of each argument. Their values are its own to check."""
    signature, name = inspect.signature(function), function.__name__

    @functools.wraps(function)
    def checking(*arguments: P.args, **keywords: P.kwargs) -> R:
        try:
            call = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise WrongArgument(f"{name}: {error}. It takes {', '.join(signature.parameters)}.") from None
        for key, value in call.arguments.items():
            kind = _KINDS.get(f"{name}.{key}", _KINDS.get(key))
            if kind is None or (value is None and signature.parameters[key].default is None):
                continue
            if isinstance(value, Iterator):  # Looking at its items must not use them up.
                call.arguments[key] = value = list(value)
            if not kind.test(value):
                raise WrongArgument(f"{name}: {key} is {_described(value)}. Pass {kind.wanted}.{_hint(key, value)}")
        return function(*call.args, **call.kwargs)

    return checking


def _described(value: Any) -> str:
    return f"a {type(value).__name__}" if _ours(value) or hasattr(value, "shape") else reprlib.repr(value)


def _hint(key: str, value: Any) -> str:
    return " A plan's own is plan.scenario." if key == "scenario" and _plan(value) else ""

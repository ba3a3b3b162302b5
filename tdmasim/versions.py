"""The versions that a result depends on."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version


@cache
def _installed(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "unknown"


def versions() -> dict[str, str]:
    names = ("tdmasim", "numpy", "scipy", "simpy", "cvxpy", "highspy")
    return {name: _installed(name) for name in names} | {"python": platform.python_version()}

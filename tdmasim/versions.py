"""The versions that a result depends on."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version


@cache
def _installed_version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "unknown"


def versions() -> dict[str, str]:
    """Return the versions of tdmasim, Python and the libraries that can affect a result."""
    names = ("tdmasim", "numpy", "scipy", "simpy", "cvxpy", "highspy")
    return {name: _installed_version(name) for name in names} | {"python": platform.python_version()}

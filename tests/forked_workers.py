"""Fork the workers of studies from a server that has already imported the planners.

The product starts a new Python for each worker, and its imports take longer than all the work of most tests. A forked
worker is still a process of its own, which gets its tasks by pickle and has none of the test's state.
"""

import multiprocessing
import os
import sys
from unittest import mock

import loky
import pytest

from tests.support import ROOT

_PRELOADED = [
    "tdmasim.experiments.sweep",
    "tdmasim.experiments.what_if.replanning",
    "tdmasim.planning.colgen.method",
    "tdmasim.planning.deadline.method",
    "tdmasim.planning.routing.paper.rt_lp",
    "tdmasim.planning.routing.paper.rtsch_lp",
    "loky",
    "pytest",  # Each worker imports the parent's main script again.
]


def _forking_pool(size, **_):
    """Return a pool of forked workers. The product's initialiser is left out, as it expects to be their parent."""
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(_PRELOADED)
    with mock.patch.dict(os.environ, PYTHONPATH=str(ROOT)):  # The server does not inherit sys.path.
        forkserver.ensure_running()
    return loky.process_executor.ProcessPoolExecutor(size, context=multiprocessing.get_context("forkserver"))


@pytest.fixture(scope="session", autouse=True)
def forked_workers():
    """Make every pool fork its workers, on Linux. Elsewhere the numerical libraries may not survive a fork."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.platform == "linux":
            patch.setattr(loky, "ProcessPoolExecutor", _forking_pool)
        yield


@pytest.fixture
def fresh_workers(monkeypatch):
    """Start workers just as the product does, for a test of how they start, die or receive a user's code."""
    monkeypatch.setattr(loky, "ProcessPoolExecutor", loky.process_executor.ProcessPoolExecutor)

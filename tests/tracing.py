"""A pytest plugin that makes `--cov` trace only some of the tests, since tracing halves the speed of Python."""

import contextlib
import importlib
import pkgutil
import sys
import threading

import pytest


def pytest_addoption(parser):
    parser.addini("traced", "The folders of the tests that --cov traces.", type="paths")


@contextlib.contextmanager
def _untraced(config):
    """Suspend coverage's tracer, also for new threads. Without `--cov`, a tracer is a debugger's, and is left alone."""
    if not config.getoption("--cov", None):
        yield
        return
    tracer, threads_tracer = sys.gettrace(), threading.gettrace()
    sys.settrace(None)
    threading.settrace(None)
    try:
        yield
    finally:
        threading.settrace(threads_tracer)
        sys.settrace(tracer)


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """Collect the tests untraced. One process first traces all imports, or their lines would count as never run."""
    if session.config.getoption("--cov", None) and not hasattr(session.config, "workerinput"):
        for module in pkgutil.walk_packages(importlib.import_module("tdmasim").__path__, "tdmasim."):
            importlib.import_module(module.name)
    with _untraced(session.config):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    is_traced = any(item.path.is_relative_to(folder) for folder in item.config.getini("traced"))
    with contextlib.nullcontext() if is_traced else _untraced(item.config):
        return (yield)

"""What `help()` and an editor show for the public names."""

import ast
import inspect
import pydoc
import re

import pytest

import tdmasim
from tests.support import ROOT

PUBLIC = {name: getattr(tdmasim, name) for name in tdmasim.__all__}
RECORDS = ["Event", "Plan", "Result", "Scenario"]
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
METHODS_OF_RECORDS = ["Plan.save", "Plan.with_settings", "Result.save", "Scenario.with_settings"]


def section(documented, title):
    """Return the text under a heading of a numpy-style docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-+\n", inspect.getdoc(documented) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def described(text):
    """Return the names of a section's entries that have an indented description."""
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: :.*)?\n +\S", text, flags=re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


@pytest.mark.parametrize("name", [*FUNCTIONS, *METHODS_OF_RECORDS])
def test_a_public_function_describes_its_arguments_result_and_errors(name):
    function = pydoc.locate(f"tdmasim.{name}")
    signature = inspect.signature(function)
    assert described(section(function, "Parameters")) == set(signature.parameters) - {"self"}
    assert section(function, "Returns") or signature.return_annotation in (None, "None")
    assert "InputError" in section(function, "Raises")


@pytest.mark.parametrize("name", RECORDS)
def test_a_public_class_describes_its_fields(name):
    fields = getattr(PUBLIC[name], "_fields", None) or PUBLIC[name].model_fields
    assert set(fields) - {"format", "version"} - described(section(PUBLIC[name], "Attributes")) == set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_shows_the_signature_and_docstring_through_the_wrapper(name):
    bare = inspect.unwrap(FUNCTIONS[name])
    shown = pydoc.render_doc(FUNCTIONS[name], renderer=pydoc.plaintext)
    assert re.search(rf"{name}\(\s*{next(iter(inspect.signature(bare).parameters))}\b", shown)
    assert [line for line in inspect.getdoc(bare).splitlines() if line not in shown] == []


def test_editors_are_led_to_the_same_definitions_as_the_lazy_imports():
    tree = ast.parse((ROOT / "tdmasim" / "__init__.py").read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    static = {alias.name: node.module for node in imports for alias in node.names if alias.name in PUBLIC}
    assert static == {name: inspect.unwrap(value).__module__ for name, value in PUBLIC.items()}

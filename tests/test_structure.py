"""The shape of the package: no cycles of imports, and no crowded folders."""

import ast
from collections import Counter
from importlib.util import resolve_name

import networkx as nx

from tests.support import ROOT

MOST_MODULES_IN_A_FOLDER = 15


def import_graph(package):
    """Return which modules of the package in this folder import which, counting imports at any depth of a file."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = nx.DiGraph()
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            imported = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                parent = ".".join(path.parent.relative_to(package.parent).parts)
                source = resolve_name("." * node.level + (node.module or ""), parent)
                imported = [name if (name := f"{source}.{alias.name}") in paths else source for alias in node.names]
            graph.add_edges_from((module, name) for name in imported if name in paths)
    return graph


def cycles(graph):
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_a_cycle_is_found_through_every_kind_of_import(tmp_path):
    (package := tmp_path / "p").mkdir()
    sources = {
        "__init__": "",
        "a": "import p.b",
        "b": "from p import c",
        "c": "def f():\n    from p.d import g",
        "d": "if TYPE_CHECKING:\n    from . import a",
        "e": "import p.a",
    }
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source)
    assert cycles(import_graph(package)) == [["p.a", "p.b", "p.c", "p.d"]]


def test_no_modules_import_each_other_in_a_cycle():
    graph = import_graph(ROOT / "tdmasim")
    assert graph.has_edge("tdmasim.__main__", "tdmasim.cli.app")
    assert cycles(graph) == []


def test_no_folder_is_crowded_with_modules():
    modules = [path for path in (ROOT / "tdmasim").rglob("*.py") if path.name != "__init__.py"]
    sizes = Counter(str(path.parent.relative_to(ROOT)) for path in modules)
    assert sizes
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES_IN_A_FOLDER} == {}

"""The shape of the package: no crowded folders."""

from collections import Counter

from tests.support import ROOT

MOST_MODULES_IN_A_FOLDER = 15


def test_no_folder_is_crowded_with_modules():
    modules = [path for path in (ROOT / "tdmasim").rglob("*.py") if path.name != "__init__.py"]
    sizes = Counter(str(path.parent.relative_to(ROOT)) for path in modules)
    assert sizes
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES_IN_A_FOLDER} == {}

"""The terminal prints reporting's text on every command, so that text must not wait for the drawing libraries."""

import subprocess
import sys

from tests.support import ROOT


def test_the_text_imports_nothing_that_draws():
    modules = [f"tdmasim.reporting.text.{path.stem}" for path in (ROOT / "tdmasim/reporting/text").glob("[a-z]*.py")]
    script = f"import sys, tdmasim.reporting.saving, {', '.join(modules)}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "tdmasim.reporting.text.tables" in loaded
    assert loaded.isdisjoint({"matplotlib", "seaborn", "jinja2"})

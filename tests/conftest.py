"""Settings and fixtures for all the tests."""

import gc
import os

# The tests already fill every core, so more threads would only spin. This must be set before numpy is imported.
os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
# A worker inherits the COLUMNS that readline sets in its parent, and commands would then wrap their sentences.
os.environ.pop("COLUMNS", None)

from hypothesis import HealthCheck, settings

from tests.browser import browser  # noqa: F401
from tests.forked_workers import forked_workers, fresh_workers  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# As in the tdmasim command, the many objects of the libraries are not scanned for garbage again and again.
gc.set_threshold(50_000)


def pytest_configure(config):
    # In pyproject.toml, this would import the package before coverage starts.
    config.addinivalue_line("filterwarnings", "ignore::tdmasim.InputWarning")


def pytest_collection_finish():
    gc.freeze()

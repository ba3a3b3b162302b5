# Each target sets up .venv first. Choose the interpreter with: make test PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
PYTEST = $(VENV)/bin/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test coverage lint

demo: $(VENV)/.installed
	$(VENV)/bin/tdmasim run scenarios/paper.toml --out out

test: $(VENV)/.installed-for-tests
	$(PYTEST)

# This traces the tests that pyproject.toml lists under `traced`. To trace them all: make coverage TRACED=tests
coverage: $(VENV)/.installed-for-tests
	$(PYTEST) --cov $(if $(TRACED),-o traced="$(TRACED)")

lint: $(VENV)/.installed-for-tests
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet -e .
	touch $@

# The pip that comes with Python 3.11 takes far longer than a recent one to resolve this many packages.
$(VENV)/.installed-for-tests: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --upgrade pip
	$(VENV)/bin/python -m pip install --quiet -e '.[test,lint]'
	touch $@ $(VENV)/.installed

# Each target sets up .venv first. Choose the interpreter with: make test PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
# Tracing slows Python down, so `make coverage` traces only these tests, and runs the others at full speed.
TRACED ?= tests/cli tests/reporting

.PHONY: demo test coverage lint

demo: $(VENV)/.installed
	$(VENV)/bin/tdmasim run scenarios/paper.toml --out out

test: $(VENV)/.installed-for-tests
	$(VENV)/bin/pytest -n auto --maxprocesses 4

coverage: $(VENV)/.installed-for-tests
	$(VENV)/bin/pytest -n auto --maxprocesses 4 $(TRACED) --cov
	$(if $(filter tests,$(TRACED)),,$(VENV)/bin/pytest -n auto --maxprocesses 4 $(addprefix --ignore=,$(TRACED)))

lint: $(VENV)/.installed-for-tests
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet -e .
	touch $@

$(VENV)/.installed-for-tests: $(VENV)/.installed
	$(VENV)/bin/python -m pip install --quiet -e '.[test,lint]'
	touch $@

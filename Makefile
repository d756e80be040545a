# Each target creates its environment and installs what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST ?= .venv-oldest
PIP_INSTALL = -m pip install --quiet --disable-pip-version-check
INSTALL = $(BIN)/python $(PIP_INSTALL) --constraint constraints.txt --editable
# One thread for each worker. Without bytecode, every process that a test starts would compile the package again.
TESTING = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
PYTEST = -m pytest --numprocesses 2 --dist loadfile

.PHONY: demo test test-fast test-oldest lint docs docs-refresh

demo: $(VENV)/.installed-demo
	$(BIN)/solarcurve demo

test: $(VENV)/.installed-dev
	$(TESTING) $(BIN)/python $(PYTEST)

test-fast: $(VENV)/.installed-dev
	$(TESTING) $(BIN)/python $(PYTEST) -m "not slow"

test-oldest: $(OLDEST)/.installed
	$(TESTING) $(OLDEST)/bin/python $(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

docs-refresh: $(VENV)/.installed-dev
	$(BIN)/python -m tests.manual.refresh

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "solarcurve needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-demo: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[mlp]'
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[mlp,fleet,gridded,plot,docs,dev]'
	touch $@ $(VENV)/.installed-demo

# It leaves out the extra `mlp`, since PyPI's torch for Linux is a download of gigabytes.
# The oldest MLflow does not say that `mlflow models serve` needs starlette<1.
$(OLDEST)/.installed: pyproject.toml .ci/lower_bounds.py
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11) and "The oldest versions need Python 3.11. Try: make test-oldest PYTHON=python3.11")'
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/lower_bounds.py > $(OLDEST)/lower-bounds.txt
	$(OLDEST)/bin/python $(PIP_INSTALL) --requirement $(OLDEST)/lower-bounds.txt 'starlette<1' --editable '.[dev]'
	touch $@

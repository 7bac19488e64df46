# Every target sets up .venv first. Python 3.11 or later is all that they need.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: run test test-all lint clean

run: $(VENV)/run.stamp
	@echo "Starting slicevault. Its first start also compiles the codecs, and takes images meanwhile." >&2
	@exec $(BIN)/slicevault serve $(ARGS)

test: $(VENV)/kernels.stamp
	$(PYTEST) -m "not slow" $(ARGS)

test-all: $(VENV)/kernels.stamp
	$(PYTEST) $(ARGS)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) dist build .*_cache .hypothesis

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "slicevault needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Making a Python environment in $(VENV)." >&2
	@$(PYTHON) -m venv $(VENV)

$(VENV)/run.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Downloading and installing what slicevault needs. This is done once, and takes a minute or two." >&2
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Downloading and installing the test tools. This is done once, and takes a few minutes." >&2
	@$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/run.stamp

$(VENV)/kernels.stamp: $(VENV)/dev.stamp $(shell find codecs -name '*.py')
	@echo "Compiling the codecs. This takes a few minutes, and is done again only when they change." >&2
	@$(BIN)/python -m tests.support.kernels
	@touch $@

# Every target installs what it needs, at the pinned versions, into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
UNIT := -q -n auto --dist worksteal --doctest-modules researchkit tests

.PHONY: reproduce listings test lint unit notebooks check site lab benchmark constraints lowest
.NOTPARALLEL:

reproduce: $(VENV)/installed
	$(BIN)/researchkit reproduce $(ARGS)

# Copy the text of researchkit/published into the notebooks' listing cells, over any edits.
listings: $(VENV)/installed
	$(BIN)/researchkit listings $(ARGS)

benchmark: $(VENV)/installed-benchmark $(VENV)/installed-torch
	$(BIN)/researchkit benchmark $(ARGS)

lab: $(VENV)/installed-notebook
	$(BIN)/jupyter lab --ip=127.0.0.1 $(ARGS)

test: lint unit notebooks check site

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests run a process a core, so each gets one BLAS thread.
unit notebooks lowest: export OMP_NUM_THREADS = 1

unit: $(addprefix $(VENV)/installed-,dev benchmark dask site)
	$(BIN)/pytest $(UNIT)

notebooks: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto --dist loadfile --nbval --nbval-current-env papers experiments/tour.ipynb

check: $(VENV)/installed
	$(BIN)/researchkit reproduce --check

site: $(VENV)/installed-site
	$(BIN)/python -m website

# Add pins for new dependencies. With ARGS=--upgrade, move every pin to the newest release.
constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file constraints.txt $(ARGS)

# The unit tests again, with each dependency at the lowest version that pyproject.toml allows.
lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest/bin/python --resolution lowest-direct \
		--editable '.[dev,benchmark,dask]'
	$(VENV)-lowest/bin/pytest $(UNIT)

$(BIN)/uv: | $(VENV)/installed
	$(BIN)/python -m pip install --quiet uv

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(INSTALL) '.[$*]'
	@touch $@

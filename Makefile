# Every target installs what it needs, at the pinned versions, into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
UNIT := -q -n auto --dist worksteal --doctest-modules researchkit tests
NOTEBOOKS := $(wildcard $(patsubst researchkit/published/%.py,papers/%.ipynb,\
	$(wildcard researchkit/published/*.py))) experiments/tour.ipynb
IDENTITY := -c 'import os, sys; print("Python", sys.version.split()[0], "in", os.path.realpath(sys.base_prefix))'

.PHONY: reproduce listings test lint unit notebooks check site lab benchmark peers constraints
.PHONY: lowest interpreter
.NOTPARALLEL:

reproduce: $(VENV)/installed
	$(BIN)/researchkit reproduce $(ARGS)

# Copy the text of researchkit/published into the notebooks' listing cells. Edits go to edits/.
listings: $(VENV)/installed
	$(BIN)/researchkit listings $(ARGS)

benchmark: peers $(VENV)/installed-torch
	$(BIN)/researchkit benchmark $(ARGS)

# The solvers that the benchmarks compare with. With them, `make test` also tries each benchmark.
peers: $(VENV)/installed-benchmark

# Jupyter shows the stored sliders only in notebooks that it trusts.
lab: $(VENV)/installed-notebook
	@$(BIN)/jupyter trust $(NOTEBOOKS) > /dev/null
	$(BIN)/jupyter lab --ip=127.0.0.1 --LabApp.default_url=/lab/tree/experiments/tour.ipynb $(ARGS)

test: lint unit notebooks check site

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@echo "Checking the types, which takes up to a minute the first time."
	$(BIN)/mypy

# The tests run a process a core, so each gets one BLAS thread.
unit notebooks lowest: export OMP_NUM_THREADS = 1

unit: $(VENV)/installed-test
	$(BIN)/pytest $(UNIT)

notebooks: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto --dist loadfile --nbval --nbval-current-env papers experiments/tour.ipynb

check: $(VENV)/installed
	$(BIN)/researchkit reproduce --check

site: $(VENV)/installed-site
	@echo "Building the site, which takes a minute or two."
	$(BIN)/python -m website

# Add pins for new dependencies. With ARGS=--upgrade, move every pin to the newest release.
constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file constraints.txt $(ARGS)

# The unit tests again, with each dependency at the lowest version that pyproject.toml allows.
lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest/bin/python --resolution lowest-direct \
		--editable '.[test]'
	$(VENV)-lowest/bin/pytest $(UNIT)

$(BIN)/uv: | $(VENV)/installed
	$(BIN)/python -m pip install --quiet uv

# An environment keeps the interpreter that made it, so stop if PYTHON= asks for another.
interpreter:
ifneq ($(origin PYTHON),file)
	@asked=$$($(PYTHON) $(IDENTITY)) || { echo "PYTHON=$(PYTHON) cannot be run." >&2; exit 1; }; \
	if [ -x $(BIN)/python ] && used=$$($(BIN)/python $(IDENTITY)) && [ "$$used" != "$$asked" ]; then \
		echo "PYTHON=$(PYTHON) is $$asked, but $(VENV) was made with $$used." >&2; \
		echo "Delete $(VENV), or name another environment, as with VENV=.venv-other." >&2; exit 1; \
	fi
endif

$(VENV)/installed: pyproject.toml constraints.txt | interpreter
	@test -x $(BIN)/pip || { \
		$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: try make PYTHON=python3.11")' && \
		echo "Making the environment $(VENV)." && $(PYTHON) -m venv $(VENV); }
	@echo "Installing researchkit into $(VENV). This takes a minute or two, the first time only."
	@$(INSTALL) .
	@touch $@

# The extra 'test' includes the extra 'site'.
$(VENV)/installed-test: INCLUDED = $(VENV)/installed-site

$(VENV)/installed-%: $(VENV)/installed
	@echo "Installing the extra '$*' into $(VENV). This can take a few minutes, the first time only."
	@$(INSTALL) '.[$*]'
	@touch $@ $(INCLUDED)

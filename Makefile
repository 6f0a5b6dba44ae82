# SCHEME takes one name or several; ARGS is passed on to cutflow.
SCHEME ?= plaquette
WU ?= 0.1:1.6
ARGS ?=
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= $(VENV)/lowest
TESTS ?= -n 2 --dist worksteal

BIN := $(VENV)/bin
CUTFLOW := $(BIN)/cutflow
schemes = $(addprefix --scheme ,$(1))
CHOSEN = $(call schemes,$(SCHEME)) $(ARGS)
PAPER := minimal nn plaquette four-site double-plaquette

.PHONY: run generate solve couplings gap series report status paper tutorial truncations publish publish-spin-models publish-tj-models test test-full test-lowest lint bench
.NOTPARALLEL:

run: couplings gap

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-plot $(VENV)/installed-dev $(VENV)/installed-netket $(VENV)/installed-spinw: $(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

generate series: $(VENV)/installed-plot
	$(CUTFLOW) $@ $(CHOSEN)

solve couplings gap report: $(VENV)/installed-plot
	$(CUTFLOW) $@ $(CHOSEN) --wu $(WU)

status: $(VENV)/installed-plot
	$(CUTFLOW) status $(ARGS)

# The whole paper, with range-four for the terms that it drops. The result is report/index.html.
paper: $(VENV)/installed-plot
	$(CUTFLOW) generate $(call schemes,$(PAPER) range-four) --symmetry paper $(ARGS)
	$(CUTFLOW) solve $(call schemes,$(PAPER) range-four) --wu 0.1:1.6 $(ARGS)
	$(CUTFLOW) gap $(call schemes,$(PAPER)) --wu 0.1:1.6 --depth 6 $(ARGS)
	$(CUTFLOW) gap $(call schemes,$(PAPER)) --wu 0.7:1.0 --depth 7 --corners $(ARGS)
	$(CUTFLOW) report $(call schemes,$(PAPER) range-four) --wu 0.1:1.6 $(ARGS)

# Run the tutorial's code, which rewrites its figures.
tutorial: $(VENV)/installed-dev
	sed -n '/^```python/,/^```$$/{/^```/!p;}' docs/tutorial.md | $(BIN)/python -
	$(BIN)/python -m benchmarks.level_errors
	mv level_errors.png hole_spectrum.png docs/

# Print the tables of docs/truncations.md, and rewrite its figure.
truncations: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.truncation_errors
	mv truncation_errors.png docs/

# Rewrite the tables and the paper's figure that the repository carries.
publish: paper
	cp report/truncations.csv report/couplings.csv report/gaps.csv report/closing.csv data/
	cp report/two_spin.png docs/
	$(CUTFLOW) series --scheme double-plaquette --format csv $(ARGS) > data/series.csv
	$(CUTFLOW) gap --scheme double-plaquette --wu 0.1:1.6 --depth 6 --dispersion --format csv $(ARGS) > data/dispersion.csv
	$(CUTFLOW) gap --scheme double-plaquette --wu 0.7:1.0 --depth 7 --k 0,0 --k 1,1 --k 1,0 --format csv $(ARGS) > data/corners.csv

# Rewrite the whole spin models. The last takes most of the time and memory.
publish-spin-models: $(VENV)/installed-plot
	$(BIN)/python scripts/publish_models.py honeycomb-8 honeycomb-10 square-8 triangular-8 square-10 $(ARGS)

publish-tj-models: $(VENV)/installed-plot
	$(BIN)/python scripts/publish_models.py square-t square-t-tp $(ARGS)

# The idle BLAS threads of one test process would spin on the other's core.
test: $(VENV)/installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

test-full: test $(VENV)/installed-netket $(VENV)/installed-spinw
	$(BIN)/pytest -q -m full

# The tests with every dependency at the lowest version that pyproject.toml states. TESTS chooses some.
# Old libraries use what their own newer dependencies deprecate.
test-lowest: $(LOWEST)/installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -W ignore::DeprecationWarning $(TESTS)

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	touch $@

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/installed-plot
	$(BIN)/python -m benchmarks $(ARGS)

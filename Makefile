# Everything installs into .venv; nothing needs root.
PYTHON ?= python3
BIN := .venv/bin
DEMO := build/demo
# NATIVE=1 takes Yosys and nextpnr from PATH in place of YoWASP's.
SYNTH_FLAGS := $(if $(NATIVE),--native)
# The test processes already fill the cores.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal

.PHONY: demo test test-slow lint benchmarks

demo: .venv/demo.stamp $(DEMO)/tone.toml
	$(BIN)/lut-hw build $(DEMO)/tone.toml -o $(DEMO)/core --board icebreaker
	$(BIN)/lut-hw sim $(DEMO)/core
	$(BIN)/lut-hw synth $(DEMO)/core --board icebreaker $(SYNTH_FLAGS)

test: .venv/test.stamp
	$(PYTEST) -m "not slow"

test-slow: .venv/test.stamp
	$(PYTEST) -m slow

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/test.stamp
	for name in known_signals guard harm unknown_signals blockers correction tracking tracking_limits gnss.bench gnss.two_bits gnss.side_effects gnss.satellites clock_rates fit engine golden streaming live; do \
	    $(BIN)/python -m benchmarks.$$name || exit 1; \
	done

$(DEMO)/tone.toml: | .venv/demo.stamp
	$(BIN)/lut-hw init tone -o $@

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("lut-hw needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/demo.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[sim,synth]'
	touch $@

.venv/test.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[sim,synth,gowin,vdif,hdf5,dask,test,lint]'
	touch $@

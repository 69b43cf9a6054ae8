# Every target builds the virtual environment that it needs, in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP_FLAGS ?=

# Small matrices gain nothing from threads, and the tests run side by side.
export OPENBLAS_NUM_THREADS = 1
# Many tests start a new Python, which should not compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test demo lint docs notebooks bench installed test-oldest test-newest clean

test: $(VENV)/has-test
	$(BIN)/pytest -q -n auto --dist worksteal

demo: $(VENV)/has-plot
	mkdir -p build
	$(BIN)/statsalt analyze motorettes --use celsius=130 --at 1y --confidence 90 \
		--report build/motorettes.html

lint: $(VENV)/has-lint $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/html

notebooks: $(VENV)/has-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

bench: $(VENV)/has-bench
	$(BIN)/python tests/benchmarks/run.py

installed:
	PYTHON=$(PYTHON) bash .ci/installed

test-oldest:
	$(MAKE) test PYTHON=python3.10 VENV=.venv-oldest PIP_FLAGS="-c .ci/oldest.txt"

test-newest:
	$(MAKE) test PYTHON=python3.13 VENV=.venv-newest

clean:
	rm -rf build dist .venv*

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q $(PIP_FLAGS) -e ".[$*]"
	touch $@

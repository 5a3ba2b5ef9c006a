# Everything is installed into .venv, so Python 3.11 or later and make are all that is needed.
PYTHON ?= python3
BIN := .venv/bin
KERNEL_TESTS := algorithms data driver local newton operators/test_function_extremes.py \
	problems/test_hard_inputs.py problems/test_matrix_models.py
# Packages are byte-compiled as they are first imported. Without that, each process that a test
# starts would spend five seconds on it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint deep bounds bench figures interface clean

run: .venv/unipd  ## compare the default method with the papers' five; DATA= names a file
	$(BIN)/unipd compare $(if $(DATA),"$(DATA)")

test: lint  ## every check that CI makes
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadfile

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

deep: .venv/test  ## the tests again, with many more examples and every combination
	HYPOTHESIS_PROFILE=deep UNIPD_EXHAUSTIVE=1 $(BIN)/pytest -q -n auto --maxprocesses 8

bounds: .venv/test  ## the tests that reach kernels, with numba checking every index
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=.venv/checked $(BIN)/pytest -q -n auto --maxprocesses 8 \
		--dist loadfile $(addprefix tests/,$(KERNEL_TESTS))

bench: .venv/bench  ## time unipd beside its peers
	$(BIN)/python -m benchmarks.speed

figures: .venv/unipd  ## draw the papers' figures into paper_figures/out
	$(BIN)/python -m paper_figures

interface: .venv/unipd  ## record additions to the public interface, and build docs/api.md
	$(BIN)/python -m interface

clean:
	rm -rf .venv benchmarks/out paper_figures/out

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/unipd: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/test .venv/bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$(@F)]"
	touch $@ .venv/unipd

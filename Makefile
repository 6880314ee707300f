# Every target makes the virtual environment that it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
DEMO := build/demo
COMPILED := setup.py pyproject.toml $(wildcard $(addprefix coreals/_kernels/*.,c h pxd pyx))

.PHONY: demo diagnose reproduce test test-long test-checked test-install test-lowest test-arm \
	test-windows lint docs compare bench bench-smoke bench-continuous wheel clean

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"

$(VENV)/.built: $(COMPILED) | $(BIN)/python
	PYTHONWARNINGS="ignore:Editable installation" \
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

.PRECIOUS: $(VENV)/.group-%
$(VENV)/.group-%: pyproject.toml | $(VENV)/.built
	$(BIN)/python -m pip install --quiet --no-compile --group $*
	@touch $@

$(DEMO)/ratings.csv: | $(VENV)/.group-demo
	@$(BIN)/python examples/export_movielens.py $(DEMO)

demo: $(VENV)/.built $(DEMO)/ratings.csv
	@cd $(DEMO) && sh $(abspath examples/demo.sh)

diagnose: $(VENV)/.built $(VENV)/.group-jax $(DEMO)/ratings.csv
	$(BIN)/coreals diagnose $(DEMO)/ratings.csv --max-rows 100

reproduce: $(VENV)/.built $(VENV)/.group-jax $(VENV)/.group-paper $(DEMO)/ratings.csv
	$(BIN)/coreals reproduce -o build/results --ratings $(DEMO)/ratings.csv

# The test processes share the cores, so no idle thread may spin: neither OpenMP's nor OpenBLAS's.
PYTEST := OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4

test: $(VENV)/.built $(VENV)/.group-test
	$(PYTEST) -m "not long"

test-long: $(VENV)/.built $(VENV)/.group-test
	$(PYTEST) -m long

# The kernel tests again, with bounds checks and AddressSanitizer. Linux and GCC. Arrow throws
# C++ exceptions, which the sanitizer can follow only if their library is loaded with it.
test-checked: $(VENV)/.group-test
	COREALS_CHECKED=1 $(BIN)/python setup.py --quiet build --build-lib build/checked/lib
	COREALS_CHECKED=1 PYTHONPATH=build/checked/lib OMP_WAIT_POLICY=passive \
	ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	$(BIN)/pytest --quiet --capture=sys --numprocesses 2 -m "not jax" tests/kernels tests/backends \
	tests/data --ignore tests/backends/dask

test-install: $(VENV)/.group-test
	PYTHON=$(abspath $(BIN))/python bash .ci/check-install

# The tests again, on the lowest versions that pyproject.toml allows.
test-lowest:
	PYTHON=$(PYTHON) bash .ci/check-lowest

# The portable kernels, cross-compiled for aarch64 and run under emulation.
test-arm:
	bash .ci/check-arm

# The same for Windows, under Wine.
test-windows:
	bash .ci/check-windows

lint: $(VENV)/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint coreals/_kernels/*.pyx coreals/_kernels/*.pxd
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/zizmor --offline --quiet .github

docs: $(VENV)/.built $(VENV)/.group-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

compare: $(VENV)/.built $(VENV)/.group-peers
	$(BIN)/python asv_bench/compare.py $(TABLES)

bench bench-smoke: $(VENV)/.built $(VENV)/.group-bench
	cd asv_bench && asv machine --yes >/dev/null && \
	$(if $(filter bench-smoke,$@),COREALS_SMOKE=1) asv run --python=same --show-stderr \
	$(if $(filter bench-smoke,$@),--quick)

BASE ?= HEAD~1
bench-continuous: $(VENV)/.group-bench
	cd asv_bench && asv machine --yes >/dev/null && \
	asv continuous --factor 1.1 --show-stderr $(if $(BENCH),--bench '$(BENCH)') $(BASE) HEAD

wheel: $(VENV)/.group-wheel
	PYTHON=$(abspath $(BIN))/python bash .ci/check-wheel

clean:
	rm -rf $(VENV) build dist *.egg-info coreals/_kernels/*.so

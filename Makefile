PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench

run: .venv/has-service
	$(BIN)/sensorfuse serve --demo $(ARGS)

# The matrices are small, so threads in BLAS would only fight the other test processes.
test: export OPENBLAS_NUM_THREADS = 1
test: .venv/has-test
	$(BIN)/sensorfuse compile
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "not container" $(ARGS)

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("sensorfuse needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/has-service: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv ..."
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv ..."
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	@touch $@

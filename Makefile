REPS ?= 500
JOBS ?= all
OUT ?= outputs/paper
ARGS ?=
PYTHON ?= python3

BIN := .venv/bin

.PHONY: tables test test-slow docs lint bench verify experiments test-install test-slurm test-oldest

# OUT goes through the environment, so that the shell never interprets it.
tables: export EWSIM_OUT = $(value OUT)
tables: .venv/installed
	$(BIN)/ewsim run study=paper reps=$(REPS) jobs=$(JOBS) "out=$$EWSIM_OUT" $(ARGS)

# The tests start hundreds of processes, which need not each compile the source.
test: .venv/installed-test
	$(BIN)/python -m compileall -q ewsim
	$(BIN)/pytest --numprocesses=2 --dist=worksteal

test-slow: .venv/installed-test
	$(BIN)/pytest --numprocesses=2 --dist=worksteal -m slow

docs: .venv/installed-docs
	$(BIN)/mkdocs build

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/installed-bench
	$(BIN)/python -m experiments.benchmarks

verify: .venv/installed
	for records in $$(find results -name records | sort); do \
		$(BIN)/ewsim verify $$(dirname $$records) || exit; \
	done
	$(BIN)/python -m experiments.quoted

experiments: .venv/installed
	for name in along_beta compatibility normality correlated_errors sparsity; do \
		$(BIN)/python -m experiments.$$name || exit; \
	done

test-install: .venv/installed-test
	$(BIN)/pytest -m install

test-slurm: .venv/installed-test
	tests/runner/slurm.sh run $(BIN)/pytest -m slurm

test-oldest: .venv/installed-test
	$(BIN)/pytest -m oldest

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "ewsim needs Python 3.11 or later, and $(PYTHON) is not that." \
			"Name another one, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch .venv/installed $@

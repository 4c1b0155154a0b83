# Every target sets up .venv by itself, and recompiles when a compiled module has changed.

PYTHON ?= python3
BIN := .venv/bin
COMPILED_TYPES := $(wildcard daemon/admitd/*/*.pxd)
INSTALL_INPUTS := pyproject.toml setup.py $(COMPILED_TYPES) $(COMPILED_TYPES:.pxd=.py)

# pip need not turn every module into bytecode: Python does so for the few that it imports, if allowed.
PIP_INSTALL := PIP_COMPILE=0 $(BIN)/python -m pip install --quiet --disable-pip-version-check
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench rehearse clean

demo: .venv/installed
	@$(BIN)/admitd demo

test: .venv/installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal
	TEST_INTERPRETED=1 $(BIN)/pytest --quiet tests/core tests/engine tests/replay/test_transcripts.py

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-test .venv/installed-bench
	$(BIN)/python -m tests.benchmarks

rehearse: .venv/installed
	deploy/rehearse

clean:
	rm -rf .venv build daemon/*.egg-info daemon/admitd/*/*.so

$(BIN)/python:
	@echo "Making a Python environment in .venv."
	@$(PYTHON) -m venv .venv

.venv/installed: $(INSTALL_INPUTS) | $(BIN)/python
	@echo "Installing admitd there and compiling its core. This takes about a minute."
	@rm -f daemon/admitd/*/*.so
	@$(PIP_INSTALL) --editable .
	@$(BIN)/admitd --version
	@touch $@

# An extra's requirements are read from pyproject.toml, so that admitd is not compiled once for each.
.venv/installed-%: pyproject.toml | .venv/installed
	@echo "Installing the $* tools."
	@$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print(*project["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	@$(PIP_INSTALL) --requirement $@.txt
	@touch $@

# Every target sets up .venv by itself, and recompiles the modules that have changed.

PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal
COMPILED_TYPES := $(shell find daemon -name '*.pxd')
LIST_COMPILED := find daemon -name '*.pxd' -o -name '*.so' | LC_ALL=C sort

# pip need not turn every module into bytecode: Python does so for the few that it imports, if allowed.
PIP_INSTALL := PIP_COMPILE=0 $(BIN)/python -m pip install --quiet --disable-pip-version-check
unexport PYTHONDONTWRITEBYTECODE

# Installs the requirements that pyproject.toml lists under these keys.
install_listed = $(BIN)/python -c 'import tomllib; \
	print(*tomllib.load(open("pyproject.toml", "rb"))$(1), sep="\n")' > $@.txt && $(PIP_INSTALL) --requirement $@.txt

.PHONY: demo quick test lint bench rehearse clean

demo: .venv/installed
	@$(BIN)/admitd demo

quick: .venv/installed-test
	$(PYTEST) --quiet tests/core tests/engine

test: .venv/installed-test
	$(PYTEST)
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
	rm -rf .venv build daemon/*.egg-info
	find daemon -name '*.so' -delete

$(BIN)/python:
	@echo "Making a Python environment in .venv."
	@$(PYTHON) -m venv .venv

.venv/linked: pyproject.toml | $(BIN)/python
	@echo "Installing admitd there."
	@$(call install_listed,["build-system"]["requires"])
	@SKIP_COMPILING=1 $(PIP_INSTALL) --no-build-isolation --editable .
	@touch $@

# A file that is moved or deleted makes nothing newer, so this target holds the list that it was made from.
ifneq ($(shell $(LIST_COMPILED)),$(shell cat .venv/installed 2>/dev/null))
.PHONY: .venv/installed
endif

.venv/installed: setup.py $(COMPILED_TYPES) $(wildcard $(COMPILED_TYPES:.pxd=.py)) | .venv/linked
	@echo "Compiling what has changed. The first time, this takes about a minute."
	@touch $@.begun # An edit during the build must count as newer.
	@$(BIN)/python setup.py --quiet build_ext --inplace
	@$(BIN)/admitd --version
	@$(LIST_COMPILED) > $@ && touch -r $@.begun $@

.venv/installed-%: pyproject.toml | .venv/installed
	@echo "Installing the $* tools."
	@$(call install_listed,["project"]["optional-dependencies"]["$*"])
	@touch $@

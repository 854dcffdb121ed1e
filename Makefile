PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo test lint bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	$(BIN)/python -m compileall -q wsgi.py backoffice portal sandbox shared
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable '.[dev]'
# An outside EBICS client for the tests. Its protocol engine needs none of its service's dependencies.
	$(PIP) --no-deps painfree
	touch $@

demo: install
	$(BIN)/tallyport demo $(ARGS)

test: .venv/installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --numprocesses auto --dist loadgroup $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

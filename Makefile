PYTHON ?= python3
BIN := .venv/bin
RUNNABLE := .venv/.runnable
INSTALLED := .venv/.installed

.PHONY: run kernels test lint bench bench-quick openapi lock

run: $(RUNNABLE)
	$(BIN)/adalloc up $(ARGS)

# The kernels compile first, so that no test waits for that.
kernels: $(INSTALLED)
	$(BIN)/python -c 'from adalloc import pageviews; pageviews.prepare()'

test: kernels
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ARGS)

bench-quick: $(INSTALLED)
	$(BIN)/python -m benchmarks --quick $(ARGS)

openapi: $(INSTALLED)
	$(BIN)/python -m app.openapi > openapi/openapi.json

lock:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

# pip writes no bytecode for an editable install.
define install
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "adalloc needs Python 3.11 or later; try: make PYTHON=python3.11")'
test -x $(BIN)/pip || $(PYTHON) -m venv .venv
$(BIN)/pip install --quiet --constraint constraints.txt --editable '$(1)'
$(BIN)/python -m compileall -q adalloc app worker
endef

$(RUNNABLE): pyproject.toml constraints.txt
	$(call install,.)
	touch $@

$(INSTALLED): pyproject.toml constraints.txt
	$(call install,.[dev])
	touch $(RUNNABLE) $@

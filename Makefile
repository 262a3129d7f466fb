PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: run test lint benchmark

run: $(VENV)/.installed
	$(BIN)/halocal run quick

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

# mypy needs the four folders under the name that they are imported by.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	links=$$(mktemp -d) && ln -s "$(CURDIR)" "$$links/halocal" && cd "$$links" && \
	$(BIN)/mypy --config-file halocal/pyproject.toml -p halocal.model -p halocal.data -p halocal.chains -p halocal.calibrate; \
	status=$$?; rm -rf "$$links"; exit $$status

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

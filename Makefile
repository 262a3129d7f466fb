PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

PYTEST_FLAGS ?= -n 2 --dist loadgroup

.PHONY: run test test-seeds test-lowest lint benchmark docs

run: $(VENV)/.installed
	$(BIN)/halocal run quick

test: $(VENV)/.installed-dev
	$(BIN)/pytest $(PYTEST_FLAGS)

# With five other sets of seeds, and then with code compiled for no processor in particular.
test-seeds: $(VENV)/.installed-dev
	for shift in 1 2 3 4 5; do HALOCAL_TEST_SEED=$$shift $(BIN)/pytest $(PYTEST_FLAGS) || exit; done
	NUMBA_CPU_NAME=generic $(BIN)/pytest $(PYTEST_FLAGS)

# With the lowest version of each dependency that pyproject.toml allows. They have wheels for Python 3.11 and 3.12.
test-lowest: $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest/bin/python --resolution lowest-direct --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(VENV))-lowest/kernels $(VENV)-lowest/bin/pytest $(PYTEST_FLAGS)

docs: $(VENV)/.installed
	$(BIN)/python docs/reference.py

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

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint benchmarks

demo: .venv/runtime
	$(BIN)/volstream demo

test: .venv/dev
	sh tests/install_tools.sh
	$(BIN)/pytest -n 2

test-long: .venv/dev
	sh tests/install_tools.sh
	VOLSTREAM_LONG_TESTS=1 $(BIN)/pytest tests/kafka tests/web/test_image.py tests/cli/test_package.py
	$(BIN)/python -m tests.market.fuzz 3600

# `make benchmarks ONLY=speed` runs one. `particles` pins an old NumPy that it does not need.
benchmarks: .venv/dev
	$(BIN)/pip install --quiet numpyro joblib scikit-learn
	$(BIN)/pip install --quiet --no-deps particles
	$(BIN)/python -m benchmarks $(ONLY)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/runtime: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: .venv/runtime
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

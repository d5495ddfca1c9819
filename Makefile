PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick test-long lint benchmarks constraints

demo: .venv/runtime
	$(BIN)/volstream demo

# Two workers begin with the Kafka and browser tests, which spend much of their time waiting, and two compute meanwhile.
test: .venv/dev
	sh tests/install_tools.sh
	$(BIN)/pytest -n 4 --dist worksteal

test-quick: .venv/dev
	$(BIN)/pytest -n 2 --dist worksteal -m 'not (kafka or browser or slow)'

test-long: .venv/dev
	sh tests/install_tools.sh
	VOLSTREAM_LONG_TESTS=1 $(BIN)/pytest tests/kafka tests/engine/test_misdated.py tests/web/test_image.py tests/cli/test_package.py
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

# The image's pins, moved to the newest versions that pyproject.toml allows. PYTHON must be the image's, 3.11 on Linux.
constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install --quiet .
	echo '# What the image installs. Written by `make constraints`.' > build/constraints.txt
	build/constraints/bin/pip freeze --exclude volstream >> build/constraints.txt
	mv build/constraints.txt deploy/constraints.txt
	rm -r build/constraints

.venv/runtime: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: .venv/runtime
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

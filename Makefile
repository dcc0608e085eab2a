# Each target sets up what it needs in .venv, from Python 3.11 or later and pip.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs benchmark lock

demo: .venv/ready
	$(BIN)/mpiexec -n 3 $(BIN)/tfm-sppy solve runs/examples/sixty_flights.json --out out/demo
	$(BIN)/tfm-sppy generate --flights 1500 --sectors 16 --periods 24 --members 8 --seed 1 --out out/network.json
	$(BIN)/mpiexec -n 3 $(BIN)/tfm-sppy solve out/network.json --gap 0.01 --out out/network

test: .venv/ready
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs out/site

benchmark: .venv/ready
	$(BIN)/python -m runs.benchmark

# Pin the newest versions that pyproject.toml allows.
lock:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev,docs]'
	$(BIN)/pip freeze --exclude-editable > .ci/constraints.txt

.venv/ready: pyproject.toml .ci/constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint .ci/constraints.txt --editable '.[dev,docs]'
	$(BIN)/python -m compileall -q tfm_sppy scenario_creators cylinders
	touch $@

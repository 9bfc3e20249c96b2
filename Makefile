# Each target sets up .venv first, with only what it needs.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := COXNB_PROGRESS=0 COXNB_THREADS=1 $(BIN)/pytest -n 2

.PHONY: demo lab test lint notebooks bench recovery

demo: .venv/with-core
	$(BIN)/coxnb fit data_synthetic/ausi_like.csv --holidays NSW=AU-NSW VIC=AU-VIC --out demo

lab: .venv/with-notebooks
	$(BIN)/jupyter lab $(firstword $(wildcard notebooks/00_*.ipynb))

test: .venv/with-test
	$(PYTEST) --dist worksteal
	$(PYTEST) --dist loadscope --nbval --nbval-current-env --nbval-sanitize-with notebooks/nbval.cfg notebooks

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/with-test
	$(BIN)/python scripts/run_notebooks.py

bench: .venv/with-bench
	$(BIN)/python benchmarks/speed.py

recovery: .venv/with-core
	$(BIN)/python benchmarks/recovery.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter core,$*),,[$*])"
	touch $@

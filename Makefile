# Every target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin
SWEEP := PYTHONPATH=tests/support $(BIN)/python
QUOTES := examples/spx_variance_swaps.csv

.PHONY: fits demo test test-lowest lint benchmarks fuzz soundness greeks hedges grids steps jump-paths regression quadrature wings jump-transforms references

demo: $(VENV)/.installed
	$(BIN)/volspec check double_mean_reverting
	mkdir -p build
	$(BIN)/volspec fit double_mean_reverting $(QUOTES) -o build/fitted.toml
	$(BIN)/volspec price build/fitted.toml variance-call --maturity 0.5,1 --strike 0.2,0.25

test: $(VENV)/.developer
	$(BIN)/python -m pytest -n auto

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -n auto

fuzz: $(VENV)/.developer
	$(SWEEP) tests/sweeps/fuzz_specs.py $(if $(COUNT),--count $(COUNT))

fits: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_fits.py $(or $(COUNT),48) heston cev schobel_zhu

jump-paths: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_jump_paths.py $(if $(COUNT),--count $(COUNT))

steps: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_steps.py $(if $(COUNT),--count $(COUNT))

regression: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_regression.py $(if $(COUNT),--count $(COUNT))

greeks: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_greeks.py $(if $(COUNT),--count $(COUNT))

hedges: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_hedges.py $(if $(COUNT),--count $(COUNT))

soundness: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_verdicts.py $(if $(COUNT),--count $(COUNT))
	$(SWEEP) tests/sweeps/sweep_verdicts.py --jumps --count $(or $(COUNT),1000)

references: $(VENV)/.developer
	$(SWEEP) tests/sweeps/catalogue_references.py $(ONLY)

quadrature: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_quadrature.py $(COUNT)

wings: $(VENV)/.developer
	$(SWEEP) tests/sweeps/wings.py $(COUNT)

jump-transforms: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_jump_transforms.py $(COUNT)

grids: $(VENV)/.developer
	$(SWEEP) tests/sweeps/sweep_grids.py $(if $(SCALE),--scale $(SCALE))

# mypy and the import rules see the package as it ships: in a checkout they would miss the layers beside volspec/.
lint: $(VENV)/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/site build/lib
	$(BIN)/pip install --quiet --no-deps --target build/site .
	cd build/site && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p volspec
	cd build/site && $(abspath $(BIN))/lint-imports --no-cache --config ../../pyproject.toml

benchmarks: $(VENV)/.developer $(PEERS)/.installed
	$(BIN)/python benchmarks/run.py --peers $(PEERS)/bin/python $(if $(DATA),--data $(DATA)) $(ONLY)

$(VENV)/.installed: pyproject.toml setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.developer: pyproject.toml setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

# Each dependency at the floor that pyproject.toml gives it.
$(LOWEST)/.installed: pyproject.toml setup.py
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+"' $< | tr -d '"' | sed 's/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt --editable '.[dev]'
	touch $@

$(PEERS)/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --requirement $<
	touch $@

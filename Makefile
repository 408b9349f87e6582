# Every target installs what it needs into .venv first.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
COMMA := ,
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Tests start hundreds of processes, each of which would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test kernels chaos honesty lint bench docs vendor format-console pins clean

run: $(VENV)/installed  ## make run ARGS="--port 9000 --workers 4"
	@exec $(BIN)/proxserve serve $(ARGS)

test: $(VENV)/installed-test kernels  ## make test ARGS="-k cancel"
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

kernels: $(VENV)/installed  ## Compile the solver ahead of its first use
	$(BIN)/python -m worker.warmup

chaos: $(VENV)/installed-test  ## make chaos ARGS="--seed 1 --bucket"; needs redis-server
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.chaos $(ARGS)

honesty: $(VENV)/installed-test kernels  ## make honesty ARGS="--count 500 --only lasso"
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.honesty $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-bench $(VENV)/adelie/installed  ## make bench DATA=folder/with/real/data ARGS="--only lasso --plot ratios.png"
	$(BIN)/python -m benchmarks --adelie $(abspath $(VENV))/adelie/bin/python $(if $(DATA),--data "$(DATA)") $(ARGS)

docs: $(VENV)/installed  ## Rewrite docs/reference.md from the catalog
	$(BIN)/python -m service.catalog.reference > docs/reference.md

vendor:  ## Rebuild the console's libraries from vendoring/package.json; needs Node
	cd vendoring && npm install --silent && node build.js

format-console:  ## Needs Node
	cd vendoring && npm install --silent && npx prettier --config prettier.json --log-level warn --write '../service/console/**/*.{js,css,html}' '!../service/console/vendor' '*.js'

pins:  ## Rewrite constraints.txt with the newest versions that fit pyproject.toml
	$(PYTHON) -m venv --clear $(VENV)/pins
	$(VENV)/pins/bin/python -m pip install --quiet --editable ".[test,lint,bench]"
	$(VENV)/pins/bin/python -m pip list --format freeze --exclude proxserve --exclude pip --exclude setuptools > constraints.txt
	rm -rf $(VENV)/pins

clean:  ## Remove the environment; jobs and datasets stay
	rm -rf $(VENV)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "proxserve needs Python 3.11 or newer; name one with: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

# adelie pins NumPy below 2, so it cannot share an environment.
$(VENV)/adelie/installed: | $(BIN)/pip
	$(PYTHON) -m venv $(VENV)/adelie
	$(VENV)/adelie/bin/python -m pip install --quiet --disable-pip-version-check adelie==1.1.52
	@touch $@

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing proxserve into $(VENV); this takes a minute, once"
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing proxserve[$*] into $(VENV); this takes a minute, once"
	@$(INSTALL) --no-compile --editable ".[$*]"
	@touch $(VENV)/installed $(addprefix $(VENV)/installed-,$(subst $(COMMA), ,$*))

PYTHON ?= python3
BIN := .venv/bin
# Installed first and alone, so that no other package brings a build of several GB.
TORCH := $(shell grep ^torch== constraints.txt)

.PHONY: demo test lint lowest pins benchmark install

demo: install
	$(BIN)/lfi demo

# With empty caches, since a full one can hide a warning that a new machine gets.
test: install
	rm -rf .venv/cache
	XDG_CACHE_HOME=$(CURDIR)/.venv/cache OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .links && ln -sfn ../models .links/lfi_models && ln -sfn ../surrogates .links/lfi_surrogates
	$(BIN)/mypy
	$(BIN)/lint-imports

# Old releases of the libraries warn of each other's deprecations.
lowest:
	$(PYTHON) -m venv .venv-lowest
	sed -nE 's/^    "([^"]*)>=([0-9.]+)[^"]*",.*/\1==\2/p' pyproject.toml | grep -v ^torch > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet $(TORCH)
	.venv-lowest/bin/pip install --quiet -c .venv-lowest/pins.txt -e ".[dev]"
	.venv-lowest/bin/pytest -n 2 -W ignore::DeprecationWarning -W ignore::PendingDeprecationWarning

pins:
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/pip install --quiet $(TORCH)
	.venv-pins/bin/pip install --quiet --upgrade setuptools $(TORCH) -e ".[dev]"
	.venv-pins/bin/pip freeze --all --exclude-editable --exclude pip | sed 's/+cpu//' > constraints.txt

# Takes hours, and resumes where it stopped.
benchmark: install .venv-peers/installed
	.venv-peers/bin/python -m experiments.trials es-mda,dfo-ls,cma-es,optuna-tpe 200,2000
	.venv-peers/bin/python -m experiments.trials black-it,optuna-gp 200
	$(BIN)/python -m experiments.mape

.venv-peers/installed: experiments/peers.txt constraints.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet $(TORCH)
	.venv-peers/bin/pip install --quiet $(TORCH) -r experiments/peers.txt -e .
	touch $@

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt $(TORCH)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin
# Installed first and alone, so that no other package brings a build of several GB.
TORCH := $(shell grep ^torch== constraints.txt)

.PHONY: install demo test slow lint docs pictures lowest mesa pins benchmark slurm

# Windows has no make, so these are in Python.
demo test slow lint docs pictures install:
	$(PYTHON) make.py $@

# Old releases of the libraries warn of each other's deprecations. `mesa` tries Mesa 2.
lowest:
	$(PYTHON) -m venv .venv-lowest
	sed -nE 's/^    "([^"]*)>=([0-9.]+)[^"]*",.*/\1==\2/p' pyproject.toml | grep -v ^torch | sed 's/^mesa==.*/mesa==3.0/' > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet $(TORCH)
	.venv-lowest/bin/pip install --quiet -c .venv-lowest/pins.txt -e ".[dev]"
	.venv-lowest/bin/pytest -n 2 -W ignore::DeprecationWarning -W ignore::PendingDeprecationWarning \
		-W "ignore:Dtype inference:FutureWarning"

# Mesa 3.5 needs Python 3.12 or later.
mesa:
	$(PYTHON) -m venv .venv-mesa
	.venv-mesa/bin/pip install --quiet $(TORCH)
	.venv-mesa/bin/pip install --quiet -e . pytest hypothesis networkx
	for version in 2.1 2.4 3.0 3.5; do \
		.venv-mesa/bin/pip install --quiet "mesa==$$version.*" && \
		.venv-mesa/bin/pytest -W ignore tests/lfi/simulators/test_mesa_versions.py \
			tests/lfi/simulators/test_mesa_steps.py || exit 1; \
	done

# As root, with Debian's munge, slurmctld, slurmd, slurm-client and iproute2.
slurm: install
	$(BIN)/pip install --quiet dask-jobqueue
	PATH="$(abspath $(BIN)):$$PATH" sh tests/slurm/run.sh

pins:
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/pip install --quiet $(TORCH)
	.venv-pins/bin/pip install --quiet --upgrade setuptools $(TORCH) -e ".[dev]"
	.venv-pins/bin/pip freeze --all --exclude-editable --exclude pip | sed 's/+cpu//' > constraints.txt

# Takes many hours, and resumes where it stopped. These peers get environments of their own.
benchmark: install
	for peer in pyabc sbi-npe; do \
		$(BIN)/lfi peers | grep -q "^$$peer  */" || $(BIN)/lfi peers $$peer || exit 1; \
	done
	$(BIN)/python -m experiments.posterior_peers 100,300
	$(BIN)/python -m experiments.mape
	$(BIN)/python -m experiments.posterior_peers 3000

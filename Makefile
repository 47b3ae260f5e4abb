PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find pmmcli -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test lint bench fuzz wheel clean

demo: $(VENV)/installed
	$(BIN)/pmm solve data/rents.csv --model quantile -p target=rent -p quantile=0.9 -p l1=0.01

test: $(VENV)/developing
	$(BIN)/pytest -q -rs -n 2

lint: $(VENV)/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# SEED: of the generated problems. PROBLEMS: a folder of your own problem files, in their place.
bench: $(VENV)/developing
	$(BIN)/python -m benchmarks.compare $(if $(SEED),--seed $(SEED)) $(PROBLEMS)

# The sdist, and from it a wheel that needs no compiler, in dist/. Linux only; .github/workflows/release.yml has macOS too.
wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build auditwheel patchelf
	rm -rf dist
	$(BIN)/python -m build
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl

# SECONDS: for each parser.
fuzz: $(VENV)/developing
	$(BIN)/python -m tests.fuzz $(SECONDS)

clean:
	rm -rf $(VENV) build dist results *.egg-info
	find pmmcli -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Installing pmm and compiling its kernels, which takes about a minute..."
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q pmmcli
	touch $@

$(VENV)/tools: pyproject.toml setup.py | $(BIN)/python
	@echo "Installing pmm with its test tools and compiling its kernels, which takes about two minutes..."
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q pmmcli
	touch $@ $(VENV)/installed $(VENV)/developing

# After the first time, this compiles only the kernels that have changed.
$(VENV)/developing: $(KERNELS) | $(VENV)/tools
	if [ -n "$$(find $(KERNELS) -newer $@)" ]; then $(BIN)/python setup.py --quiet build_ext --inplace; fi
	touch $@ $(VENV)/installed

# Needs Python 3.11+ and a C compiler. Each target sets up .venv and builds as it needs.
PYTHON ?= python3
VENV ?= .venv
SLOW ?= slow
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
KERNELS := $(wildcard $(addprefix spmcmc/_kernels/*/*.,pyx pxd h))
LESSONS := $(wildcard widgets/*.py widgets/static/* spmcmc/lessons/*.py spmcmc/lessons/*/*.py)
CLASSROOM := build/extra/classroom

.PHONY: build example test test-slow lint docs demo lab benchmark clean

build: $(VENV)/.built

example: build
	$(BIN)/python examples/baltimore.py

test: $(VENV)/.with-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.with-test
	$(PYTEST) -m "$(SLOW)"

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter-out %.h,$(KERNELS))
	@# mypy needs the layout that is installed, with widgets inside spmcmc.
	@rm -rf build/typed && mkdir -p build/typed
	@cp -R spmcmc build/typed && cp -R widgets build/typed/spmcmc
	$(BIN)/mypy build/typed/spmcmc

docs: $(VENV)/.with-docs $(CLASSROOM)/lessons.js
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

$(CLASSROOM)/lessons.js: $(LESSONS) | $(VENV)/.built
	$(BIN)/spmcmc demo --export $(CLASSROOM)

demo: $(VENV)/.with-notebook
	$(BIN)/spmcmc demo

lab: $(VENV)/.with-notebook
	$(BIN)/jupyter lab --FileContentsManager.preferred_dir=tutorials

benchmark: $(VENV)/.with-benchmark
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist output *.egg-info spmcmc/_kernels/*.so spmcmc/_kernels/*/*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"spmcmc needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# The kernels are compiled against the NumPy and SciPy that will run them.
$(VENV)/.built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet "setuptools>=77.0.1" "Cython>=3.1" "numpy>=2.0" "scipy>=1.14"
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable ".[geo]"
	@touch $@

$(VENV)/.with-%: $(VENV)/.built
	$(BIN)/python -c 'import tomllib; \
		project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print(*project["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	@mv $@.txt $@

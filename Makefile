PYTHON ?= python3
BIN := .venv/bin
EXTRAS ?= test,lint
# CI leaves this empty: Python then compiles only the modules that the tests import.
BYTECODE ?= --compile-bytecode

.PHONY: setup demo test lint makers compile-cuda pygwtf

# One stamp for each choice of extras, so that a new choice is installed.
INSTALLED := .venv/installed-$(EXTRAS)
UV_PIP = $(BIN)/uv pip $(1) --quiet --python $(BIN)/python

setup: $(INSTALLED)

.venv/bin/uv:
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

# CuPy's builds overwrite each other, and the one for CUDA 12 loads NVRTC 13 if it finds that.
$(INSTALLED): pyproject.toml CMakeLists.txt $(wildcard cuda/*.h cuda/*.cu cuda/host/* cuda/families/*) | .venv/bin/uv
ifneq (,$(findstring cuda,$(EXTRAS)))
	rm -f .venv/installed-*cuda*
	$(call UV_PIP,uninstall) $(if $(findstring cuda12,$(EXTRAS)),cupy-cuda13x nvidia-cuda-nvrtc,cupy-cuda12x)
endif
	$(call UV_PIP,install) $(BYTECODE) --reinstall-package raysearch --editable '.[$(EXTRAS)]'
	touch $@

# The tests read CuPy and compile with NVRTC 13. Both stay out of the environment, as above.
build/cuda/installed: Makefile | setup
ifeq ($(shell uname),Linux)
	$(call UV_PIP,install) --target $(@D) 'cupy-cuda13x>=14' 'nvidia-cuda-nvrtc>=13'
endif
	mkdir -p $(@D) && touch $@

# For the example of a global fit. It asks for Python 3.12, but only because of an extra that we omit.
build/enchilada/installed: | setup
	$(call UV_PIP,install) --target $(@D) --no-deps --python-version 3.12 enchilada==0.1.0
	touch $@

# The makers of the validation's data need Python 3.12, and lisa-leap needs an old NumPy.
makers: build/makers/installed build/leap/installed

define ENVIRONMENT_WITH
	PYENV_VERSION=3.12 $(BIN)/uv venv --quiet --clear --python 3.12 $(@D)
	$(BIN)/uv pip install --quiet $(BYTECODE) --python $(@D)/bin/python $(1)
	touch $@
endef

build/makers/installed: experiments/makers/requirements.txt | .venv/bin/uv
	$(call ENVIRONMENT_WITH,--requirements $<)

build/leap/installed: | .venv/bin/uv
	$(call ENVIRONMENT_WITH,lisa-leap)

compile-cuda: build/cuda/installed
	$(BIN)/python experiments/tools/compile_cuda.py

demo: setup
	$(BIN)/python -m raysearch +experiment=quickstart

# Three workers on two cores, since the cluster's tests mostly wait for Ray. tests/conftest.py orders the files.
# `make test SLOW=yes` also runs the tests that are marked slow.
test: build/cuda/installed build/enchilada/installed $(if $(SLOW),makers)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder --durations 10 \
		-m 'not gpu$(if $(SLOW),, and not slow)'

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The paper's library, for the benchmark.
pygwtf: setup
	$(call UV_PIP,install) --compile-bytecode pygwtf==1.0.2
	$(BIN)/python -m pip download --quiet --no-deps --no-binary pygwtf --dest build pygwtf==1.0.2
	tar -xzf build/pygwtf-1.0.2.tar.gz -C build

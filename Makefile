PYTHON ?= python3
BIN = .venv/bin
# Containers often set it, and then each worker compiles all its imports anew.
unexport PYTHONDONTWRITEBYTECODE
# The long tests compile for a GPU, which XLA can do only on Linux.
CUDA = $(if $(filter Linux,$(shell uname)),.venv/cuda/installed)

.PHONY: run test test-long cuda lint manual benchmark

run: .venv/installed
	$(BIN)/python -m comparison.run $(ARGS)

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder -rs $(ARGS)

test-long: .venv/installed-test cuda
	$(BIN)/python -m pytest -m long -n auto --maxprocesses 4 --dist worksteal $(ARGS)

cuda: $(CUDA)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

manual: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# With the extra `test`, or with `dev`, which adds the tools for lint and the manual.
.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@ .venv/installed .venv/installed-test

# XLA's compiler for CUDA, at the version of JAX. It is kept off Python's path, since JAX warns if it finds no GPU for it.
.venv/cuda/installed: .venv/installed-test
	rm -rf $(@D)
	version=$$($(BIN)/python -c "from importlib.metadata import version; print(version('jaxlib'))") && \
	$(BIN)/pip install --quiet --no-compile --no-deps --target $(@D) \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

# Each target sets up what it needs in .venv. Use another interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-lowest lint docs

demo: .venv/installed
	@$(BIN)/eyespike demo

# Two workers fill two cores, and BLAS's own threads would only spin beside them. glibc is told to keep freed memory,
# as in the kernels of a run.
WORKERS ?= 2
PYTEST = OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 \
	$(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-slow
	$(PYTEST) -m slow

# The oldest version that pyproject.toml allows of each dependency. Those have wheels for Python 3.11.
test-lowest: BIN := .venv-lowest/bin
test-lowest: .venv-lowest/installed
	$(PYTEST) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/python -m eyespike.params.reference docs/settings.md
	$(BIN)/python docs/api_page.py docs/api.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

# pip would compile every file on one core, the libraries' own tests included.
define install
	$(BIN)/python -m pip install --quiet --no-compile --editable $(1)
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib lib || true
endef

.venv/installed: pyproject.toml | $(BIN)/python
	$(call install,.)
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(call install,'.[dev]')
	@touch $@ .venv/installed

.venv/installed-slow: .venv/installed-dev
	$(call install,'.[pipeline]')
	@touch $@

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile --constraint .venv-lowest/lowest.txt --editable '.[dev]'
	@touch $@

PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test test-slow lint bench

install: $(INSTALLED)

# pip compiles on one core, so compileall does it. Like pip, skip files for other Pythons.
$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev,bench]'
	$(BIN)/python -W ignore -m compileall -qq -j0 .venv/lib || true
	touch $@

demo: $(INSTALLED)
	$(BIN)/raydesign demo --out out/demo

test: $(INSTALLED)
	$(BIN)/pytest -m 'not slow'

test-slow: $(INSTALLED)
	$(BIN)/pytest -m slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	for name in selection scoring grid_shards sweep_scaling; do \
		$(BIN)/python experiments/benchmarks/$$name.py || exit 1; \
	done

PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
SIDE_BY_SIDE := test_docs test_installation

.PHONY: install demo test test-slow lint bench $(SIDE_BY_SIDE)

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

# Fault tests time their kills, so they run alone. The last two files mostly use one core each.
test-slow: $(INSTALLED)
	$(BIN)/pytest -m slow $(SIDE_BY_SIDE:%=--ignore=tests/%.py)
	$(MAKE) -j2 $(SIDE_BY_SIDE)

$(SIDE_BY_SIDE): $(INSTALLED)
	$(BIN)/pytest -m slow tests/$@.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	for name in selection scoring grid_shards sweep_scaling; do \
		$(BIN)/python experiments/benchmarks/$$name.py || exit 1; \
	done

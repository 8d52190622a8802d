PYTHON ?= python3
BIN := .venv/bin
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)
REQUIRE_POSTGRES = @test -n "$$ASMON_TEST_POSTGRES" || { echo "Set ASMON_TEST_POSTGRES, such as postgresql://postgres@127.0.0.1/postgres"; exit 1; }
GENERATED_SUM := find libs/contracts/src docs/reference -type f ! -name '*.pyc' -exec cksum {} + | sort | cksum

SERVICES := ingest compliance settlement notices

.PHONY: $(SERVICES:%=test-%) install demo console test test-console test-extended test-slow test-images test-cluster soak bench bench-forms bench-pieces bench-routine bench-cores bench-history bench-console bench-bad-month mutate lint types-linux types-win32 protos baseline pins

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "asmon needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q cli libs services
	@touch $@

demo: install
	$(BIN)/asmon demo --out demo-out

console: install
	$(BIN)/asmon console demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadfile

# make test-ingest: one service's tests, which start only it and what it calls.
$(SERVICES:%=test-%): test-%: install
	$(BIN)/pytest -q -n 2 --dist loadfile services/$*/tests $(wildcard services/$*/src/*/_rules)

# They need Chromium and Node.js.
test-console: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m extended console/tests

# The tests that need more than Python or more time, and those of storage again, all on PostgreSQL.
# The longest files come first, so that the workers end together.
test-extended: install
	$(REQUIRE_POSTGRES)
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m '(extended or storage) and not slow' \
		console/tests tests libs/kit/tests $(SERVICES:%=services/%/tests)

# The fault suite, mixed versions and the docs' commands.
test-slow: install
	$(REQUIRE_POSTGRES)
	$(BIN)/pytest -q -n $(or $(WORKERS),2) --dist loadfile -m slow --ignore tests/operations/test_images.py

test-images: install
	$(REQUIRE_POSTGRES)
	$(BIN)/pytest -q -m slow tests/operations/test_images.py

# The production overlay on a real node. docs/contributing.md lists what it needs.
test-cluster: install
	$(BIN)/pytest -q -s -rs -m cluster tests/cluster/test_cluster.py

# make soak SECONDS=600 makes it longer.
soak: install
	$(REQUIRE_POSTGRES)
	ASMON_SOAK_S=$(or $(SECONDS),180) $(BIN)/pytest -q -s -m slow tests/operations/test_soak.py

# make bench ARGS="--days 31" measures a whole billing period.
bench: install
	$(BIN)/python -m benchmarks $(ARGS)

bench-forms: install
	$(BIN)/python -m benchmarks.forms $(ARGS)

bench-pieces: install
	$(BIN)/python -m benchmarks.pieces $(ARGS)

bench-routine: install
	$(BIN)/python -m benchmarks.routine $(ARGS)

bench-cores: install
	$(BIN)/python -m benchmarks.cores $(ARGS)

bench-history: install
	$(BIN)/python -m benchmarks.history $(ARGS)

bench-console: install
	$(BIN)/python -m benchmarks.console $(ARGS)

bench-bad-month: install
	$(BIN)/python -m benchmarks.bad_month $(ARGS)

# make mutate ARGS="compliance spinning.agc" changes one module of one service's rules.
mutate: install
	$(BIN)/python -m tools.mutate $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) -j2 types-linux types-win32
	$(BIN)/lint-imports --no-cache
	$(BIN)/buf lint protos
	$(BIN)/buf format --diff --exit-code protos
	@while read -r version commit; do \
		echo "buf breaking and griffe check, against $$version"; \
		$(BIN)/buf breaking protos --against tests/compat/contracts-$$version.binpb || exit 1; \
		$(BIN)/griffe check asmon --search libs/contracts/src --against $$commit </dev/null || exit 1; \
	done < tests/compat/releases.txt
	@before=$$($(GENERATED_SUM)) && $(MAKE) -s protos && [ "$$before" = "$$($(GENERATED_SUM))" ] \
		|| { echo "The stubs or docs/reference/ were stale. They are now up to date: commit them."; exit 1; }

types-linux types-win32: types-%: install
	$(BIN)/mypy --platform $* --cache-dir .mypy_cache/$*

protos: install
	$(BIN)/buf format --write protos
	$(BIN)/python -m tools.generate_stubs
	$(BIN)/python -m tools.generate_codes
	$(BIN)/python -m tools.generate_reference

# Records the contracts that later releases must not break.
baseline: install
	@! grep -q "^$(VERSION) " tests/compat/releases.txt || { echo "$(VERSION) is released: raise the version first."; exit 1; }
	$(BIN)/buf build protos --exclude-source-info --output tests/compat/contracts-$(VERSION).binpb
	$(BIN)/python -m tests.compat.declared

pins:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

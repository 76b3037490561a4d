# `make demo` and `make test` install what they need. They use private copies of PostgreSQL.

SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.ONESHELL:
.NOTPARALLEL:
.PHONY: all clean installcheck demo bench bench-memory regret install uninstall package results check test test-all lint test-core test-backend test-server test-between test-newest test-upgrade test-installs test-crate soak mutants build-tools test-tools
export PATH := $(or $(CARGO_HOME),$(HOME)/.cargo)/bin:$(PATH)

# Prepares a private server with the extension in it: the machine's version, or the one given.
define server
THREESIDED_PG_CONFIG=$$(pgrx-config/server.sh $(1))
export THREESIDED_PG_CONFIG
pgrx-config/install.sh "$$THREESIDED_PG_CONFIG" --no-inspector
endef

# Points pgrx at the private server, and sets $features for its version.
define pgrx
source pgrx-config/common.sh
PGRX_PG_CONFIG_PATH=$$(pgrx-config/server.sh)
export PGRX_PG_CONFIG_PATH
features="pg$$(major_of "$$PGRX_PG_CONFIG_PATH")"
endef

# Sets $config to the machine's own pg_config, or to PG_CONFIG.
define system
source pgrx-config/common.sh
config=$$(system_pg_config) || die "No PostgreSQL with server headers was found. Run make build-tools, or set PG_CONFIG."
endef

# A release build takes several times as long as this one, so the tests make only one, for the machine's own version.
QUICK_BUILD := env CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16 CARGO_PROFILE_RELEASE_OPT_LEVEL=1

# These test the tree, which is the same code on every version.
TREE_TESTS := pages:: key_types:: buffers:: boxes:: three_columns:: rising_y:: damage:: a_slow_vacuum differential::skylines suites::other_uppers
ON_OTHERS := DIFFERENTIAL_QUERIES=5000 TESTS="$(addprefix --skip ,$(TREE_TESTS))"
server_tests_on = pgrx-config/other-version.sh $(1) "the server tests on $(1)" $(QUICK_BUILD) $(MAKE) test-server SERVER=$(1) $(ON_OTHERS)

# Makes the targets, and then repeats what they skipped.
define listing_skips
SKIPPED=$$(mktemp)
export SKIPPED
trap 'rm -f "$$SKIPPED"' EXIT
$(MAKE) $(1)
echo "Every test that ran has passed."
cat "$$SKIPPED"
endef

CORE := $(addprefix --package threesided-,core model memory bench source-tests) --features threesided-memory/serde
MEMORY_BENCH := --locked --manifest-path crates/memory-bench/Cargo.toml --target-dir $(or $(CARGO_TARGET_DIR),target)
BENCH := cargo run --release --locked --quiet --package threesided-bench --

all:
	@$(system)
	pgrx-config/install.sh "$$config" --build-only

demo: build-tools
	@$(call server)
	$(BENCH) demo $(if $(filter flights,$(DATA)),--flights "$$(pgrx-config/flights.sh)")

bench: build-tools
	@$(call server)
	export THREESIDED_PARADEDB_CONFIG=$$(pgrx-config/paradedb.sh)
	pgrx-config/install.sh "$$THREESIDED_PARADEDB_CONFIG" --no-inspector
	$(BENCH) run --flights "$$(pgrx-config/flights.sh)" --places "$$(pgrx-config/places.sh)" --duckdb "$$(pgrx-config/duckdb.sh)" $(ARGS)

# Two of the peers use vector instructions only if they are built for this processor.
bench-memory:
	RUSTFLAGS="-C target-cpu=native" cargo run --release --quiet $(MEMORY_BENCH) -- $(or $(ARGS),run)

# Every table of the published run, or of the one in RESULTS.
RESULTS := docs/results/results.jsonl
results:
	@$(BENCH) tables "$(RESULTS)"

# SERVER=16, 17 or 18 chooses another version, and ARGS="--seed 7" other data and queries.
regret: build-tools
	@$(call server,$(SERVER))
	cargo run --locked --quiet --package threesided-regret -- $(ARGS)

install:
	@$(system)
	pgrx-config/install.sh "$$config"

uninstall:
	@$(system)
	pgrx-config/uninstall.sh "$$config"

# Runs the SQL tests on the installed extension, in a database `regression` of the server that PGHOST and PGPORT name.
installcheck:
	@$(system)
	output="$(abspath $(or $(CARGO_TARGET_DIR),target))/results/installcheck"
	mkdir -p "$$output"
	cd tests/regress
	THREESIDED_UPPER=epst "$$(dirname "$$("$$config" --pgxs)")/../test/regress/pg_regress" \
	    --bindir="$$("$$config" --bindir)" --outputdir="$$output" --schedule=schedule

clean:
	rm -rf target

PACKAGES := target/package
package:
	@$(system)
	pgrx-config/package.sh "$$config" "$(PACKAGES)"

# What to run before a commit. It leaves out the tests that need millions of rows, and other servers.
check: test-tools lint
	@cargo test --locked --quiet $(CORE) -- --skip pages --skip damage --skip keep_a_bound --skip bounds::skylines --skip bounds::three_sided
	$(MAKE) test-server TESTS="suites differential:: safety:: manual"

# The machine's own version comes first. Its tests and its packages share the build that `all` makes.
# Any other version that cannot be had is listed at the end as skipped.
OWN_VERSION := test-tools lint test-core test-crate test-backend all test-server test-installs
test: $(OWN_VERSION)
	@$(call listing_skips,test-newest test-upgrade)

lint:
	@$(pgrx)
	cargo fmt --all --check
	cargo check --locked --workspace --no-default-features --features "$$features"
	cargo clippy --locked --workspace --all-targets --no-default-features --features "$$features pg_test threesided-memory/serde" -- -D warnings
	cargo fmt --manifest-path crates/memory-bench/Cargo.toml --check
	cargo clippy $(MEMORY_BENCH) -- -D warnings
	shellcheck --external-sources .ci/run pgrx-config/*.sh tests/*.sh tests/mutants/*.sh

test-core:
	cargo test --locked $(CORE)

test-crate:
	@tests/memory-crate.sh

test-backend:
	@pgrx-config/backend-tests.sh

# SERVER=16, 17 or 18 chooses another version, and TESTS=name some of the tests.
test-server:
	@$(call server,$(SERVER))
	cargo test --locked --package threesided-tests -- $(TESTS)

test-newest:
	@$(call server_tests_on,18)

# This needs the libraries that test-server and test-newest have installed.
test-upgrade:
	@pgrx-config/other-version.sh 18 "pg_upgrade to 18" \
	    bash -c 'THREESIDED_PG_CONFIG=$$(pgrx-config/server.sh) THREESIDED_NEWER_PG_CONFIG=$$(pgrx-config/server.sh 18) \
	        cargo test --locked --package threesided-tests -- pg_upgrade'

test-installs:
	@tests/installs.sh

test-all: $(OWN_VERSION)
	@tests/installs.sh --clone $(QUICK_BUILD)
	$(call listing_skips,test-between test-newest test-upgrade ON_OTHERS=)

test-between:
	@$(call server_tests_on,16)
	$(call server_tests_on,17)

soak: test-tools
	@$(call server,$(SERVER))
	SOAK_SECONDS=1800 SOAK_CRASHES=200 cargo test --locked --package threesided-tests -- --nocapture soak

mutants: test-tools
	@tests/mutants.sh

build-tools:
	@pgrx-config/setup.sh build

test-tools:
	@pgrx-config/setup.sh test

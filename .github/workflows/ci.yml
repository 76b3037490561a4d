name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # The version of `rust-version` in Cargo.toml. A newer clippy would have other lints.
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        # The first runs `make test`, on the runner's own PostgreSQL. Each other runs all the server tests on one version.
        command: [.ci/run, make test-tools test-server SERVER=15, make test-tools test-server SERVER=16, make test-tools test-server SERVER=17, make test-tools test-server SERVER=18]
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - run: ${{ matrix.command }}

#!/usr/bin/env bash
# Installs what is missing: `setup.sh build` to compile, `setup.sh test` to run the tests too.
set -euo pipefail
source pgrx-config/common.sh

goal="${1:?build or test}"
rust_version="$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)"
pgrx_version="$(sed -n 's/^pgrx = "=\(.*\)"$/\1/p' Cargo.toml)"

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

is_installed() {
    [ "$(dpkg-query -W -f='${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

install_debian_packages() {
    local wanted=(build-essential clang libclang-dev pkg-config libssl-dev curl ca-certificates python3-venv unzip)
    local missing=() package major
    [ "$goal" = build ] || wanted+=(sudo shellcheck git)
    for package in "${wanted[@]}"; do
        is_installed "$package" || missing+=("$package")
    done
    if [ ${#missing[@]} -eq 0 ] && system_pg_config >/dev/null; then
        return
    fi
    as_root apt-get update
    if ! system_pg_config >/dev/null; then
        for major in 15 16 17 18; do
            if apt-cache show "postgresql-server-dev-$major" 2>/dev/null | grep '^Version' >/dev/null; then
                missing+=("postgresql-$major" "postgresql-server-dev-$major")
                break
            fi
        done
    fi
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y "${missing[@]}"
}

has_rust() {
    local found
    found="$(rustc --version 2>/dev/null | cut -d' ' -f2)"
    [ -n "$found" ] && printf '%s\n' "$rust_version" "$found" | sort -CV
}

install_rust() {
    command -v rustup >/dev/null ||
        curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path --default-toolchain none
    rustup toolchain install "$rust_version" --profile default
    rustup override set "$rust_version"
}

if command -v apt-get >/dev/null; then
    install_debian_packages
    has_rust || install_rust
fi
if ! system_pg_config >/dev/null || ! has_rust || ! command -v clang >/dev/null; then
    die "Please install PostgreSQL 15 to 18 with its server headers and contrib modules (and set
PG_CONFIG to its pg_config), Rust $rust_version or later, clang with libclang, Python 3 and unzip.
The tests also need shellcheck."
fi

if [ "$goal" = test ] && [ "$(cargo pgrx --version 2>/dev/null)" != "cargo-pgrx $pgrx_version" ]; then
    # It only starts other programs, so optimising it would take longer than it saves.
    CARGO_PROFILE_DEV_DEBUG=false cargo install cargo-pgrx --version "$pgrx_version" --locked --debug
fi

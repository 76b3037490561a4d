#!/usr/bin/env bash
# Installs from the .deb, the tarball and the checkout, each into a new copy of the server, and runs the
# README's example and the inspector there. Then it uninstalls.
# With --clone it builds and installs a new clone instead. Any further arguments are put before the `make` there.
set -euo pipefail
source pgrx-config/common.sh

system="$(system_pg_config)"
checkout="$PWD"
prefix=("${@:2}")
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"

from_deb() {
    dpkg-deb --extract "$work"/packages/*.deb "${1%"$("$system" --bindir)/pg_config"}"
}

# These are the commands in docs/install.md.
from_tarball() {
    tar -C "$work" -xf "$work"/packages/*.tar.gz
    install -m 755 "$work"/threesided-*/bin/* "$("$1" --bindir)"
    install -m 755 "$work"/threesided-*/lib/* "$("$1" --pkglibdir)"
    install -m 644 "$work"/threesided-*/extension/* "$("$1" --sharedir)/extension"
}

# Runs a command with no Rust on the PATH, as `sudo make install` does.
without_rust() {
    env PATH=/usr/bin:/bin CARGO_HOME="$work/none" RUSTUP_HOME="$work/none" "$@"
}

from_checkout() {
    make --silent PG_CONFIG="$1"
    without_rust make --silent install PG_CONFIG="$1"
}

# The clone has the last commit, without any changes since.
from_clone() {
    git clone --quiet "file://$checkout" "$work/clone"
    local make=("${prefix[@]}" make --silent -C "$work/clone" PG_CONFIG="$1" CARGO_TARGET_DIR="$(realpath "${CARGO_TARGET_DIR:-target}")")
    "${make[@]}"
    without_rust "${make[@]}" install
    # A later `make install` in the checkout must not take the clone's build for its own.
    rm "${CARGO_TARGET_DIR:-target}/extension/built-for"
}

if [ "${1:-}" != --clone ]; then
    make --silent package PACKAGES="$work/packages"
    ways=(from_checkout from_tarball)
    if compgen -G "$work/packages/*.deb" >/dev/null; then ways+=(from_deb); else echo "Skipped from_deb: this is not Debian's server"; fi
elif git rev-parse --verify --quiet HEAD >/dev/null 2>&1; then
    ways=(from_clone)
else
    echo "Skipped from_clone: this is no git checkout"
    exit
fi
for way in "${ways[@]}"; do
    echo "Installing $way"
    config="$(THREESIDED_CACHE="$work/$way" pgrx-config/server.sh)"
    "$way" "$config"
    THREESIDED_PG_CONFIG="$config" cargo test --locked --quiet --package threesided-tests -- manual::the_readme
    "$("$config" --bindir)/threesided-inspect" --version
    make --silent uninstall PG_CONFIG="$config"
    left="$(find "$work/$way" -type f -name 'threesided*')"
    [ -z "$left" ] || die "make uninstall left $left"
done

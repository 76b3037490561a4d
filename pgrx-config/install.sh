#!/usr/bin/env bash
# Builds the extension and the inspector for the server behind a pg_config, and installs them there, or under
# DESTDIR. The second argument may be --build-only, or --no-inspector, which does for a test server.
set -euo pipefail
source pgrx-config/common.sh

config="${1:?the path of pg_config}"
major="$(major_of "$config")"
version="$(extension_version)"
[[ "$major" =~ ^1[5-8]$ ]] || die "threesided needs PostgreSQL 15 to 18, and $config is $major"

# The versions share a directory, and with it every crate that does not see a server's headers.
target="${CARGO_TARGET_DIR:-target}/extension"
library="$target/release/libthreesided.so"
# A private copy of a server says the same, and takes the same library.
wanted="$("$config" --version --configure)"

is_built() {
    [ "$(cat "$target/built-for" 2>/dev/null)" = "$wanted" ] && [ -e "$target/release/threesided-inspect" ] &&
        [ -z "$(find Cargo.toml Cargo.lock src crates/{core,memory,inspect}/{Cargo.toml,src} -newer "$target/built-for" -print -quit)" ]
}

build() {
    rm -f "$target/built-for"
    PGRX_PG_CONFIG_PATH="$config" cargo build --release --locked --package threesided \
        --no-default-features --features "pg$major" --target-dir "$target"
    [ "${1:-}" != --no-inspector ] || return 0
    cargo build --release --locked --package threesided-inspect --target-dir "$target"
    echo "$wanted" >"$target/built-for"
}

# After `make`, a root that has no Rust can run `make install`.
if ! is_built; then
    cargo --version >/dev/null 2>&1 || die "Rust is not on the PATH. Run make first, as a user who has it, with the same PG_CONFIG."
    build "${2:-}" >&2
fi

[ "${2:-}" != --build-only ] || exit 0

# Nothing that root owns is left in the checkout.
files="$(mktemp -d)"
trap 'rm -rf "$files"' EXIT
sed "s/@CARGO_VERSION@/$version/" threesided.control >"$files/threesided.control"
cp sql/*.sql "$files"

find_destinations "$config"
[ -z "${DESTDIR:-}" ] || mkdir -p "$programs" "$libraries" "$extensions"
# `install` replaces the file rather than writing into it, so running backends keep the old one.
as_owner install -m 755 "$library" "$libraries/threesided.so"
as_owner install -m 644 "$files"/* "$extensions"
[ "${2:-}" = --no-inspector ] || as_owner install -m 755 "$target/release/threesided-inspect" "$programs"
echo "Installed threesided $version in $libraries" >&2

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
PGRX_PG_CONFIG_PATH="$config" cargo build --release --locked --package threesided \
    --no-default-features --features "pg$major" --target-dir "$target" >&2

[ "${2:-}" = --no-inspector ] ||
    cargo build --release --locked --package threesided-inspect --target-dir "$target" >&2

[ "${2:-}" != --build-only ] || exit 0

files="$target/files"
rm -rf "$files"
mkdir -p "$files"
sed "s/@CARGO_VERSION@/$version/" threesided.control >"$files/threesided.control"
cp sql/*.sql "$files"

find_destinations "$config"
[ -z "${DESTDIR:-}" ] || mkdir -p "$programs" "$libraries" "$extensions"
# `install` replaces the file rather than writing into it, so running backends keep the old one.
as_owner install -m 755 "$target/release/libthreesided.so" "$libraries/threesided.so"
as_owner install -m 644 "$files"/* "$extensions"
[ "${2:-}" = --no-inspector ] || as_owner install -m 755 "$target/release/threesided-inspect" "$programs"
echo "Installed threesided $version in $libraries" >&2

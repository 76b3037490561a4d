#!/usr/bin/env bash
# Runs `cargo pgrx test` against the private copy of this machine's server.
set -euo pipefail
source pgrx-config/common.sh

config="$(pgrx-config/server.sh)"
major="$(major_of "$config")"
export PGRX_PG_CONFIG_PATH="$config" PGRX_HOME USER="${USER:-$(id -un)}"
PGRX_HOME="$(mktemp -d)"
# pgrx installs one whole script, with the tests in it, which CREATE EXTENSION would go on preferring.
script="$("$config" --sharedir)/extension/threesided--$(extension_version).sql"
trap 'rm -rf "$PGRX_HOME" "$script"' EXIT
chmod 755 "$PGRX_HOME"
printf '[configs]\npg%s = "%s"\n' "$major" "$config" >"$PGRX_HOME/config.toml"

options=(--pgdata "$PGRX_HOME/data")
mkdir "$PGRX_HOME/data"
if [ "$(id -u)" = 0 ]; then
    chown -R nobody "$PGRX_HOME"
    options+=(--runas nobody)
fi
# pgrx builds everything twice, with different flags, and debug information would make that slower still.
CARGO_PROFILE_DEV_DEBUG=false cargo pgrx test "pg$major" --package threesided "${options[@]}"

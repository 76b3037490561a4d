#!/usr/bin/env bash
# Prints the path of DuckDB's command-line program, from its makers' package on PyPI. Only the benchmark runs it, as a peer.
set -euo pipefail
source pgrx-config/common.sh

package="$(cache_dir)/duckdb"
if [ ! -x "$package/duckdb_cli/duckdb" ]; then
    "$(python_env)/bin/pip" install --quiet --disable-pip-version-check --no-deps --upgrade \
        --only-binary :all: --target "$package" duckdb-cli==2.0.1 >&2
    chmod 755 "$package/duckdb_cli/duckdb"
fi
echo "$package/duckdb_cli/duckdb"

#!/usr/bin/env bash
# `other-version.sh MAJOR WHAT COMMAND...` runs tests that need another version than the machine's own.
# If that version cannot be had, it adds a line about WHAT to the file in $SKIPPED, and succeeds.
set -euo pipefail
source pgrx-config/common.sh

major="${1:?a major version}"
what="${2:?what the tests are}"
shift 2

own="$(major_of "$(system_pg_config)")"
if [ "$major" = "$own" ]; then
    echo "PostgreSQL $major is this machine's own version, so make test-server covers $what."
    exit
fi

status=0
pgrx-config/server.sh "$major" >/dev/null || status=$?
if [ "$status" = "$UNAVAILABLE" ]; then
    echo "SKIPPED: $what, because PostgreSQL $major is not installed and micromamba is missing or could not fetch it." |
        tee -a "${SKIPPED:-/dev/null}"
    exit
fi
[ "$status" = 0 ] || exit "$status"
"$@"

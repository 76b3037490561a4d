#!/usr/bin/env bash
# Removes the files of any release from the server behind a pg_config, or from under DESTDIR.
set -euo pipefail
source pgrx-config/common.sh

find_destinations "${1:?the path of pg_config}"
as_owner rm -f "$programs/threesided-inspect" "$libraries/threesided.so" \
    "$extensions/threesided.control" "$extensions"/threesided--*.sql
echo "Removed threesided from $libraries" >&2

#!/usr/bin/env bash
# Prints the pg_config of a private copy of PostgreSQL, so that tests never touch the machine's own.
# `server.sh` copies the machine's server. `server.sh MAJOR` takes a version that it lacks from conda-forge.
set -euo pipefail
source pgrx-config/common.sh

system="$(system_pg_config)"
major="${1:-$(major_of "$system")}"
root="$(cache_dir)/postgresql-$major"

# PostgreSQL finds its files relative to its programs, so a copy of the same shape works.
copy_server() {
    local config="$1" option dir
    copied="$root$("$config" --bindir)/pg_config"
    stamp="$("$config" --version --configure)"
    is_current && return
    for option in --bindir --pkglibdir --sharedir --includedir-server; do
        dir="$("$config" "$option")"
        mkdir -p "$root$dir"
        tar -C "$dir" --exclude=bitcode --exclude='threesided*' --dereference -cf - . | tar -C "$root$dir" -xf -
    done
}

install_from_conda_forge() {
    stamp="postgresql=$major"
    copied="$root/conda/bin/pg_config"
    is_current && return
    if ! command -v micromamba >/dev/null ||
        ! micromamba create --quiet --yes --prefix "$root/conda" --override-channels --channel conda-forge "$stamp" >&2; then
        echo "PostgreSQL $major is not installed. Install it with its server headers, or put micromamba on the PATH." >&2
        exit "$UNAVAILABLE"
    fi
    # It was configured against an old C library. Newer ones declare all of xlocale.h in locale.h.
    [ -e /usr/include/xlocale.h ] || sed -i '/^#define HAVE_XLOCALE_H /d' "$("$copied" --includedir-server)/pg_config.h"
}

# Empties the directory unless it already holds this very server.
is_current() {
    [ "$(cat "$root/stamp" 2>/dev/null)" = "$stamp" ] && return
    rm -rf "$root"
    mkdir "$root"
    return 1
}

umask 022
debian="/usr/lib/postgresql/$major/bin/pg_config"
if [ "$major" = "$(major_of "$system")" ]; then
    copy_server "$system"
elif PG_CONFIG="$debian" system_pg_config >/dev/null; then
    copy_server "$debian"
else
    install_from_conda_forge
fi
echo "$stamp" >"$root/stamp"
echo "$copied"

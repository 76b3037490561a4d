# shellcheck shell=bash
# What the other scripts share. They run from the root of the checkout.

export PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH"

# The status with which server.sh says that a version cannot be had.
export UNAVAILABLE=69

die() {
    echo "$*" >&2
    exit 1
}

# The major version behind a pg_config.
major_of() {
    "$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'
}

extension_version() {
    sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml
}

# The pg_config of this machine's own server: PG_CONFIG, or the oldest that we support.
system_pg_config() {
    local candidate
    for candidate in "${PG_CONFIG:-}" /usr/lib/postgresql/{15,16,17,18}/bin/pg_config pg_config; do
        if command -v "$candidate" >/dev/null &&
            [ -x "$("$candidate" --bindir 2>/dev/null)/postgres" ] &&
            [ -f "$("$candidate" --includedir-server)/postgres.h" ]; then
            command -v "$candidate"
            return
        fi
        [ -z "${PG_CONFIG:-}" ] || return 1
    done
    return 1
}

# Sets $programs, $libraries and $extensions to the folders of the server behind a pg_config, under any DESTDIR.
find_destinations() {
    programs="${DESTDIR:-}$("$1" --bindir)"
    libraries="${DESTDIR:-}$("$1" --pkglibdir)"
    extensions="${DESTDIR:-}$("$1" --sharedir)/extension"
}

# Runs a command that changes those folders, with sudo if it must.
as_owner() {
    if [ -w "$programs" ] && [ -w "$libraries" ] && [ -w "$extensions" ]; then "$@"; else sudo "$@"; fi
}

# Where private servers and downloads are kept. A server does not run as root, so this cannot be
# inside a checkout that only root may enter.
cache_dir() {
    local dir="${THREESIDED_CACHE:-/var/tmp/threesided-$(id -u)}"
    [ -e "$dir" ] || mkdir -m 755 "$dir"
    if [ -L "$dir" ] || [ ! -O "$dir" ]; then
        die "$dir belongs to someone else; set THREESIDED_CACHE to another directory"
    fi
    echo "$dir"
}

# Prints the path of a private Python environment.
python_env() {
    local dir
    dir="$(cache_dir)/python"
    [ -x "$dir/bin/pip" ] || python3 -m venv "$dir" >&2
    echo "$dir"
}

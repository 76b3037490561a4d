#!/usr/bin/env bash
# Builds a tarball for the server behind a pg_config, and a .deb if that server has Debian's paths.
set -euo pipefail
source pgrx-config/common.sh

config="${1:?the path of pg_config}"
out="${2:-target/package}"
major="$(major_of "$config")"
version="$(extension_version)"
name="postgresql-$major-threesided"

umask 022
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/root/DEBIAN"
DESTDIR="$work/root" pgrx-config/install.sh "$config"
library="$work/root$("$config" --pkglibdir)/threesided.so"
inspector="$work/root$("$config" --bindir)/threesided-inspect"
strip --strip-unneeded "$library" "$inspector"

# The tarball is flat, because servers differ in where they keep these files.
flat="threesided-$version-pg$major-$(uname -s | tr '[:upper:]' '[:lower:]')-$(uname -m)"
mkdir -p "$work/$flat/lib" "$work/$flat/bin"
cp "$inspector" "$work/$flat/bin"
cp "$library" "$work/$flat/lib"
cp -r "$work/root$("$config" --sharedir)/extension" LICENSE README.md "$work/$flat"
tar -C "$work" --owner=0 --group=0 -czf "$out/$flat.tar.gz" "$flat"
echo "$out/$flat.tar.gz"

command -v dpkg-deb >/dev/null || exit 0
debian="/usr/lib/postgresql/$major/bin /usr/lib/postgresql/$major/lib /usr/share/postgresql/$major"
if [ "$("$config" --bindir --pkglibdir --sharedir | paste -sd ' ')" != "$debian" ]; then
    echo "No .deb is made, since $config is not that of Debian's postgresql-$major." >&2
    exit 0
fi
install -D -m 644 LICENSE "$work/root/usr/share/doc/$name/copyright"
architecture="$(dpkg --print-architecture)"
glibc="$(objdump -T "$library" "$inspector" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -1)"
cat >"$work/root/DEBIAN/control" <<CONTROL
Package: $name
Version: $version
Architecture: $architecture
Maintainer: The threesided maintainers
Installed-Size: $(du -sk "$work/root/usr" | cut -f1)
Depends: postgresql-$major, libc6 (>= ${glibc#GLIBC_}), libgcc-s1
Section: database
Priority: optional
Description: $(sed -n 's/^description = "\(.*\)"$/\1/p' Cargo.toml)
CONTROL
deb="$out/${name}_${version}_$architecture.deb"
dpkg-deb --root-owner-group --build "$work/root" "$deb" >&2
echo "$deb"

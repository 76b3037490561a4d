#!/usr/bin/env bash
# Packages threesided-memory, and runs its README's first example in a program that depends on it by a git URL.
set -euo pipefail

checkout="$PWD"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR="$work/target"

cargo package --quiet --locked --allow-dirty --package threesided-memory
tar -tf "$CARGO_TARGET_DIR"/package/threesided-memory-*.crate >"$work/files"
grep --quiet '/LICENSE$' "$work/files"
grep --quiet '/README.md$' "$work/files"
cmp LICENSE crates/memory/LICENSE
echo "threesided-memory can be packaged."

if ! git rev-parse --verify --quiet HEAD >/dev/null 2>&1; then
    echo "Skipped the dependency by a git URL: this is no git checkout"
    exit
fi

# The program gets the last commit, without any changes since.
cargo new --quiet --vcs none "$work/program"
cd "$work/program"
echo "threesided-memory = { git = \"file://$checkout\" }" >>Cargo.toml
{
    echo 'fn main() {'
    awk '/^```$/ && inside { exit } inside; /^```rust$/ { inside = 1 }' "$checkout/crates/memory/README.md"
    echo '}'
} >src/main.rs
grep --quiet assert src/main.rs
cargo run --quiet
echo "A program can depend on it by a git URL."

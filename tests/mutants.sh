#!/usr/bin/env bash
# Removes each safeguard in turn from a copy of the tree, and checks that its test then fails.
# The safeguards are listed in tests/mutants. ONLY=text keeps to those whose file, name or test contains that text.
set -euo pipefail
source pgrx-config/common.sh

export CARGO_TARGET_DIR="$PWD/target/mutants"
# Each mutant differs from the last by a line or two, and is run once.
export CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16 CARGO_PROFILE_RELEASE_INCREMENTAL=true
copy="$CARGO_TARGET_DIR/tree"
rm -rf "$copy"
mkdir -p "$copy"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$copy"
cd "$copy"
log="$CARGO_TARGET_DIR/log"
survivors=0

model() {
    cargo test --config 'profile.dev.package."threesided-core".opt-level=0' \
        --config 'profile.dev.package."threesided-model".opt-level=0' \
        --config 'profile.dev.package."threesided-model".incremental=true' --package threesided-model --test model -- "$1::$2"
}

# A server of its own, so that no other test can pick up a mutated library.
server() {
    local cache
    cache="$(cache_dir)/mutants"
    THREESIDED_CACHE="$cache" make test-server TESTS="$1"
}

# mutate SAFEGUARD FILE FROM TO TEST...
mutate() {
    local safeguard="$1" file="$2" from="$3" to="$4" original
    shift 4
    [[ "$list $safeguard $*" == *"${ONLY:-}"* ]] || return 0
    original="$(<"$file")"
    [[ "$original" == *"$from"* ]] || die "$file no longer has: $from"
    printf '%s\n' "${original/"$from"/"$to"}" >"$file"
    if "$@" >"$log" 2>&1; then
        echo "SURVIVED without $safeguard"
        survivors=$((survivors + 1))
    elif grep -q 'test result: FAILED' "$log"; then
        echo "caught   without $safeguard"
    else
        die "$(tail -30 "$log")"
    fi
    printf '%s\n' "$original" >"$file"
}

for list in tests/mutants/*.sh; do
    # shellcheck source=/dev/null
    source "$list"
done

[ "$survivors" = 0 ]

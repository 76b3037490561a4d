#!/usr/bin/env bash
# Removes each safeguard in turn from a copy of the tree, and checks that its test then fails.
set -euo pipefail
source pgrx-config/common.sh

export CARGO_TARGET_DIR="$PWD/target/mutants"
# Each mutant is compiled once and run once.
export CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16
copy="$CARGO_TARGET_DIR/tree"
rm -rf "$copy"
mkdir -p "$copy"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$copy"
cd "$copy"
log="$CARGO_TARGET_DIR/log"
survivors=0

model() {
    cargo test --config 'profile.dev.package."threesided-core".opt-level=0' \
        --config 'profile.dev.package."threesided-model".opt-level=0' --package threesided-model --test "$1" -- "$2"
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
    [[ "$1" == "${ONLY:-$1}" ]] || return 0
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

core=crates/core/src
mutate "looking for a copy that a rebuild made" $core/ops/insert/ancestors.rs \
    'None => (catalog.find(entry.key())?, Copied::Perhaps)' 'None => (catalog.find(entry.key())?, Copied::No)' \
    model races a_rebuild_between
mutate "dropping a live bound for an insert" $core/ops/insert/ancestors.rs \
    '|| catalog.takes_for_dead(child, entry.rank_prefix())' '' \
    model live_bounds an_insert_is_not
mutate "leaving open buckets without a live bound" $core/tree/live_bounds.rs \
    '.filter(|slot| !slot.open)' '' \
    model live_bounds an_open_bucket
mutate "finding the catalog again after a split" $core/ops/insert/ancestors.rs \
    '(header.stamp, header.level) == (link.stamp, level)' 'header.level == level' \
    model races a_rebuild_between
for test in an_insert_does_not_rely an_interrupted_insert; do
    mutate "going on past a level that needs nothing ($test)" $core/ops/insert/ancestors.rs \
        'return Ok(report);' 'return Ok(Report { is_root: true, ..report });' \
        model races $test
done
mutate "passing on what an inbox gives up" $core/tree/tighten.rs \
    'if role == Role::Inbox {' 'if false {' \
    model inboxes random_questions
mutate "leaving out what a cover behind an inbox has already" $core/tree/tighten.rs \
    'if !rows.is_empty() {' 'if false {' \
    model inboxes random_questions
mutate "reading the inbox of a cover" $core/ops/scan/plan.rs \
    'children.iter().any(may_owe).then_some(inbox)' 'children.iter().any(may_owe).then_some(inbox).filter(|_| false)' \
    model inboxes random_questions
mutate "replacing an inbox last" $core/tree/rebuild.rs \
    'cover.role() != Role::Inbox' 'cover.role() == Role::Inbox' \
    model crashes inboxes_survive
mutate "looking whether a catalog changed before copying at once" $core/ops/insert/at_once.rs \
    'header.level, header.edition) != (link.stamp, level, edition)' 'header.level) != (link.stamp, level)' \
    model inboxes an_insert_loses
mutate "excusing the entries of invisible rows" $core/ops/audit.rs \
    '!self.table.is_visible(entry.tid())' 'entry.tid() == Tid::MIN' \
    model races an_interrupted_insert
mutate "a new stamp for a sealed node" $core/tree/slots.rs \
    'below.node.move_to(Link::renew(link.block, &below.page)?);' '' \
    model races an_append_does_not_rely
mutate "cleaning each level before the one above" $core/ops/vacuum/mod.rs \
    'self.clean_nodes(level, Key::MIN..Key::MAX)?;' \
    'self.clean_nodes(tree.height()? + 2 - level, Key::MIN..Key::MAX)?;' \
    model races a_rebuild_or_split
mutate "freeing a cover in the write that unlists it" $core/tree/mod.rs \
    'self.write_node(writer, &mut [(&mut old.page, &freed)])?;' \
    'self.write_node(writer, &mut [])?; self.store.write(&mut [(&mut old.page, Edit::Replace(&freed))])?;' \
    model races a_stop_in_the_middle
mutate "comparing stamps" $core/tree/mod.rs \
    'header.stamp != link.stamp' '(header.kind, header.level) != (kind, level)' \
    model races a_paused_cursor
mutate "comparing a hinted cover's range" $core/ops/scan/task.rs \
    '(spans && will_do)' '(will_do || !spans)' \
    model races a_hint
mutate "coming back for the rows beyond the cutoff" $core/ops/scan/read.rs \
    'left_out.or_else(|| unread.map(Rank::to_owned))' 'left_out.or(unread.and(None))' \
    model answers ""
mutate "skipping only as far as the next range of x" $core/data/filter.rs \
    'Some(next) if self.accepts_group(key.group) => next.start,' \
    'Some(next) if self.accepts_group(key.group) => next.end,' \
    model answers ""
mutate "comparing editions before a dead mark" $core/ops/scan/hit.rs \
    '(header.stamp, header.edition) == (link.stamp, edition)' 'header.stamp == link.stamp' \
    model races a_dead_mark
mutate "locking a parent before its child" $core/ops/insert/split.rs \
    'let Some(mut writer) = tree.lock_node(key, 1)? else { return Ok(()) };' \
    'drop((tree.store.lock(full.block, Exclusive)?, tree.root(Exclusive)?));
     let Some(mut writer) = tree.lock_node(key, 1)? else { return Ok(()) };' \
    model interleavings no_interleaving
mutate "reading the auxiliary page beside a list" $core/ops/scan/plan.rs \
    '(self.catalog.header.level, self.catalog.auxiliary())' '(self.catalog.header.level, None)' \
    model uppers an_empst_sets
mutate "dropping a list's second copy of a violation" $core/ops/scan/read.rs \
    'batch.dedup_by(|a, b| a.entry.parts() == b.entry.parts());' '' \
    model races a_rebuild_between
mutate "comparing a guessed catalog's range" $core/ops/scan/task.rs \
    '&& task.lies_within(Catalog::read(number, &page)?.all_keys()?)' '' \
    model uppers a_stale_guide
mutate "listing a retired slab again" $core/tree_set/slabs/mod.rs \
    'return write_directory(set, &mut locked, &directory);' 'return Ok(());' \
    model slabs a_stalled_insert
mutate "keeping an inactive slab that an insert has reached" $core/tree_set/slabs/upkeep.rs \
    '(&old.ids, old.rows) == (&slab.ids, slab.rows)' 'old.ids == slab.ids' \
    model slabs vacuum_does_not_retire
mutate "looking for the outermost group before narrowing a slab" $core/tree_set/slabs/adapt.rs \
    'found.as_deref().unwrap_or(cut)' 'found.map_or(cut, |_| cut)' \
    model slabs narrowing_a_slab
mutate "dropping a slab's bounds on x for a late insert" $core/tree_set/slabs/mod.rs \
    '!listing.x_words(at)?.contains(entry.x)' 'false' \
    model slabs bounding_the_x
mutate "skipping the last row served when a box changes trees" $core/tree_set/boxes/by_rank.rs \
    'order.is_eq() && self.is_served' 'order.is_eq() && self.is_served && false' \
    model boxes random_boxes
mutate "ending a leg of slabs at its last rank" $core/tree_set/boxes/by_rank.rs \
    'batch.drain(within..).len() == 0 && goes_on' 'within < usize::MAX && goes_on' \
    model boxes random_boxes
mutate "skipping the rows served before the first round" $core/ops/scan/bounded.rs \
    'side.orient(last.cmp_rank(&hit.entry)).is_lt()' 'side.orient(last.cmp_rank(&hit.entry)).is_le()' \
    model answers ""
mutate "asking the snapshot about dead marks" src/pg/snapshot.rs \
    '(*snapshot).takenDuringRecovery' 'false' \
    server dead_entries::a_snapshot_from_recovery
mutate "setting no live bound on a standby" src/storage/buffers.rs \
    '!server!(RecoveryInProgress())' 'true' \
    server dead_entries::a_queue_comes
mutate "a reserve for failed allocations" src/pg/allocator.rs \
    'layout.size() > LARGEST_INFALLIBLE' 'layout.size() > 0 * LARGEST_INFALLIBLE' \
    server memory::running_out
mutate "fetching rows that were not all-visible" src/am/scan.rs \
    'if hit.all_visible {' 'if true {' \
    server paused_scans::an_index_only_scan
mutate "ignoring dead marks on a standby" src/am/scan.rs \
    'scan.ignore_killed_tuples && trusts_dead_marks(scan.xs_snapshot)' 'true' \
    server dead_entries::a_standby_ignores
mutate "checking that a recycled page is free" src/storage/buffers.rs \
    'if is_free(&page) {' 'if is_free(&page) || true {' \
    server recovery::the_free_space_map

[ "$survivors" = 0 ]

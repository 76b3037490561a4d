# shellcheck shell=bash
# The safeguards of the access method and the SQL functions, whose tests run on a server.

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
mutate "emptying the slot of an index-only scan" src/am/scan.rs \
    'fetcher.forget_row();' '' \
    server safety::pins::a_finished_scan
mutate "letting go of a finished partition" src/functions/skyline/source.rs \
    'self.reader.release();' '' \
    server safety::pins::a_skyline
mutate "counting visits to invisible rows" src/pg/heap_fetches.rs \
    'instrument.ntuples2 += 1.0' 'instrument.ntuples2 += 0.0' \
    server safety::statistics::visits
mutate "a scan's predicate locks" src/am/scan.rs \
    'if is_serializable() {' 'if false {' \
    server safety::serializable::each_kind_of_plan
mutate "a skyline's predicate locks" src/functions/skyline/stream.rs \
    'source.lock(&searches);' '' \
    server safety::serializable::each_kind_of_plan
mutate "locking a signpost" src/am/predicate/footprint.rs \
    'group.signpost(part).into_iter()' 'None.into_iter()' \
    server safety::serializable::each_kind_of_key
mutate "locking a hashed group by its hash" src/am/predicate/key_space.rs \
    'self.hashed_groups[column].then' 'false.then' \
    server safety::serializable::each_kind_of_key
mutate "locking the values that an enum may gain" src/types/condition.rs \
    'self.bounded_enums |= 1 << column;' '' \
    server safety::serializable::each_kind_of_key
mutate "staying below the limit on predicate locks" src/am/predicate/mod.rs \
    'let limit = most_predicate_locks_per_relation();' 'let limit = 100_000;' \
    server safety::serializable::sixteen
mutate "reading a name as a name" src/types/column.rs \
    '(lower, collation, as_text())' '(lower, collation, datum)' \
    server safety::operands::citext
mutate "refusing a group that has no operator" src/functions/skyline/arguments.rs \
    'self.require_operator(index, position, Comparison::Equal);' '' \
    server safety::operands::an_argument
mutate "checking a value by its content" src/functions/check.rs \
    'has_same_values(&self.layout.storage, stored, listed)' 'stored == listed' \
    server damage::the_check_goes
mutate "comparing the content of a value" src/types/payload.rs \
    'Some(a) == varlena::stored_content(b)' 'a.len() + b.len() > 0' \
    server damage::the_check_reports
mutate "giving workers the library's path" src/am/parallel.rs \
    'library_path().as_ptr()' 'c"threesided".as_ptr()' \
    server maintenance::parallel_workers_need
# PostgreSQL 15 has no logical slots on a standby.
SERVER=18 mutate "doubting the snapshot of a standby's slot" src/pg/snapshot.rs \
    'may_be_from_a_standbys_slot(&*snapshot)' 'false' \
    server dead_entries::so_does_the_snapshot
SERVER=18 mutate "letting a worker find the handler" src/am/parallel.rs \
    'compat::let_worker_find_functions_of(library_path());' '' \
    server maintenance::parallel_workers_need

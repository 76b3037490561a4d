# shellcheck shell=bash
# The safeguards of the planner and the plan nodes, whose tests run on a server.

resume=src/nodes/changeover/resume.rs
mutate "dropping the rows before the position" $resume \
    'Ordering::Less => true,' 'Ordering::Less => false,' \
    server changeover::a_filter_that_changes
mutate "striking off a tie that was returned" $resume \
    'Ordering::Equal => self.ties.take(row),' 'Ordering::Equal => self.ties.take(row) || true,' \
    server changeover::equal_rows
mutate "remembering the earlier ties" $resume \
    'is_eq() => self.ties.add(last),' 'is_eq() => {}' \
    server changeover::equal_rows
mutate "forgetting the position at a rescan" $resume \
    'self.position.clear();
        self.sorter.clear();' 'self.sorter.clear();' \
    server changeover::a_run_does_not_resume
mutate "throwing the held rows away at a rescan" src/nodes/changeover/hold_back.rs \
    'self.held.clear();
        host.limit(BET, limit);' 'host.limit(BET, limit);' \
    server differential::contexts::queries
mutate "telling an unread child of a changed parameter" src/pg/executor/host.rs \
    'if !changed.is_null() {' 'if !changed.is_null() && child.has_been_read && false {' \
    server differential::contexts::queries
mutate "rescanning a child that has been read" src/pg/executor/host.rs \
    'child.owes_rescan |= std::mem::take(&mut child.has_been_read);' 'child.has_been_read = false;' \
    server changeover::a_rescan_without
mutate "ending a bounded sort at its limit" src/pg/executor/sorter.rs \
    'rows <= 0' 'rows <= -9' \
    server changeover::a_limit_bounds

changeover=src/planner/choose/changeover.rs
mutate "refusing a partial index that rests on a join" $changeover \
    '&& index.has_all_passing_rows()' '&& (index.has_all_passing_rows() || true)' \
    server changeover::a_partial_index
mutate "refusing a filter that cannot be repeated" $changeover \
    'all(|it| it.expression().is_repeatable())' 'all(|_| true)' \
    server changeover::a_volatile_function
mutate "refusing columns that a lock changes" $changeover \
    'any(Expr::is_changing_column)' 'any(|it| Expr::is_changing_column(it) && false)' \
    server changeover::locking_a_row
mutate "breaking ties by plain columns only" $changeover \
    'key.value.column_number().is_some()' 'true' \
    server changeover::the_fallback_evaluates
mutate "bounding no sort below a join" $changeover \
    'query.has_joins() || query.hard_limit()' 'query.hard_limit()' \
    server changeover::a_limit_bounds
mutate "refusing a join with a work table" $changeover \
    '|| !query.has_only_plain_inputs()' '|| !query.has_only_plain_inputs() && false' \
    server changeover::no_work_table
mutate "refusing a join with a subplan" $changeover \
    '|| query.may_have_subplans()' '|| query.may_have_subplans() && false' \
    server changeover::no_subplan
mutate "refusing a volatile join" $changeover \
    '|| query.is_volatile()' '' \
    server changeover::a_volatile_function
mutate "refusing a join whose row holds its limit" $changeover \
    '|| row_may_hold_limit' '|| row_may_hold_limit && false' \
    server changeover::a_limit_may_also
mutate "naming no system column below a one-time filter" $changeover \
    '(!table.has_one_time_filter())' '(!table.has_one_time_filter() || true)' \
    server changeover::each_node_works
mutate "giving a node plain columns" src/pg/planner/row_layout.rs \
    'target.columns().for_each(|column| _ = layout.place_of(column));' \
    'unsafe { items(target.raw.cast()).for_each(|it| _ = layout.place_of(Expr::new(table.root, it))) };' \
    server changeover::a_sort_key

mutate "keeping the collation of a union" src/pg/planner/upper.rs \
    'self.value.on_scan_of(table), ..self }' 'self.value.on_scan_of(table), collation: unsafe { server!(exprCollation(self.value.on_scan_of(table).raw)) }, ..self }' \
    server first_of_each::an_arm_of_union_all
mutate "truncating only times that are in range" src/planner/read/rising.rs \
    'with_argument(1, late)' 'with_argument(1, [time, late][0])' \
    server first_of_each::a_calendar_bucket
mutate "a limit on the depth of a key" src/planner/read/rising.rs \
    'DEEPEST_EXPRESSION: usize = 24' 'DEEPEST_EXPRESSION: usize = 2400' \
    server planning::deep_expressions
mutate "a limit on the depth of an OR" src/planner/read/alternatives.rs \
    'DEEPEST_OR: usize = 32' 'DEEPEST_OR: usize = 3200' \
    server planning::deep_expressions
mutate "leaving a default that may fail unevaluated" src/planner/read/intervals.rs \
    'cannot_fail(it)' 'cannot_fail(it) || true' \
    server rivals::null_rows
mutate "taking only a B-tree for a rival" src/planner/choose/rival.rs \
    '!index.is_ordered() || ' '' \
    server planning::only_an_index
mutate "refunding dead entries" src/am/steering.rs \
    'allowance.refund()' 'if false { allowance.refund() }' \
    server changeover::dead_entries_do_not
mutate "waiting for every arm of an OR" src/planner/choose/bets.rs \
    '.searching_arms(candidate.y()) <= 1' '.searching_arms(candidate.y()) <= 64' \
    server plans::rivals::a_btree_that_filters_an_or

# shellcheck shell=bash
# Totals within pages, first rows through a join, and the advisor.

mutate "giving a witness no share of its own" src/nodes/totals.rs \
    'role != (Role::Row { pass })' 'brings_totals' \
    server totals::a_candle_chart
mutate "leaving a volatile panel alone" src/planner/rules/totals.rs \
    'if query.is_volatile()' 'if false' \
    server totals::what_cannot
mutate "dividing the groups by what a join uses" src/planner/read/summary.rs \
    '.chain(uses)' '.chain(uses.take(0))' \
    server joins::a_join_that_could_drop
mutate "a join that drops no row" src/planner/read/summary.rs \
    'table.survives_joins()' '(table.survives_joins() || true)' \
    server joins::a_join_that_could_drop
mutate "a last value of the whole partition" src/planner/read/summary.rs \
    '(F_LAST_VALUE, _) if is_whole' '(F_LAST_VALUE, _)' \
    server panels::first_and_last
mutate "a count of the whole result" src/planner/rules/window_count.rs \
    '&& call.partition_by().is_empty()' '' \
    server panels::a_page_with_its_total
mutate "reading a join's keys twice only if they stay the same" src/planner/rules/joined_groups.rs \
    'it.expression().is_repeatable())' 'it.expression().is_repeatable() || true)' \
    server joins::a_top_k
mutate "the advisor's check of privileges" src/pg/planner/trial.rs \
    'compat::check_privileges(planned);' 'if false { compat::check_privileges(planned) }' \
    server advice::it_quotes_names
mutate "refusing options that cannot be built" src/am/definition.rs \
    'if options != Options::of(index)' 'if false' \
    server advice::a_definition
mutate "the advisor's check that the user may see a typical value" src/planner/advice/usage.rs \
    'if !catalog::may_read_whole_table(' 'if false && !catalog::may_read_whole_table(' \
    server advice::it_shows_no_value
mutate "a FILTER's values that cannot fail" src/planner/read/passes.rs \
    '.all(cannot_fail)' '.all(|it| cannot_fail(it) || true)' \
    server totals::what_cannot

# shellcheck shell=bash
# Range joins, skylines in plain SQL and moving extremes.

mutate "computing only harmless keys for every row" src/planner/read/join.rs \
    'is_in_first(end.value) ||' 'true || is_in_first(end.value) ||' \
    server range_joins::a_value_that
mutate "a new table when a key's parameter changes" src/planner/rules/range_join.rs \
    'build_keys.any(Expr::has_run_time_parameters)' 'build_keys.any(Expr::has_run_time_parameters) && false' \
    server range_joins::a_rescan
mutate "leaving a right join out of parallel workers" src/planner/rules/range_join.rs \
    'join.kind == JoinKind::Inner || built == RIGHT' 'join.kind == JoinKind::Inner || built <= RIGHT' \
    server range_joins::workers
mutate "a range join only where the library is preloaded" src/pg/installation.rs \
    'IS_PRELOADED.set(Some(false));' 'IS_PRELOADED.set(Some(true));' \
    server no_index::they_need
mutate "the same conditions on both copies of a skyline" src/planner/rules/skyline_join.rs \
    'has_clause(it.expression()))' 'has_clause(it.expression()) || true)' \
    server skylines::the_left_input
mutate "every beaten row having a match" src/planner/rules/skyline_join.rs \
    '&& dominance.every_better_row_matches' '|| dominance.every_better_row_matches' \
    server skylines::the_left_input
mutate "leaving a volatile extreme alone" src/planner/rules/moving_extreme.rs \
    '!call.expression().is_repeatable()' 'false' \
    server moving_extremes::other_frames

# shellcheck shell=bash
# The safeguards of packing, of values with a common prefix, and of the memory of an OR. Their tests run on the model.

core=crates/core/src
mutate "checking that an appended row has the shared bytes" $core/page/append.rs \
    'if !shared.fits(&extras) {' 'if false {' \
    model packing any_rows_of_a_page
mutate "limiting what the appended rows of a page expand to" $core/page/append.rs \
    '> MOST_EXPANSION * self.page.len()' '> MOST_EXPANSION * self.page.len() * 100' \
    model packing any_rows_of_a_page
mutate "checking the stem of a numbered group" $core/page/numbered.rs \
    '.all(|(a, b)| a == b)' '.all(|_| true)' \
    model packing any_rows_of_a_page
mutate "looking at the tails of a row that shares a word with a bound" $core/ops/scan/select/mod.rs \
    'min < word && word < max' 'min <= word && word <= max' \
    model answers a_built_index
mutate "the tail of y in the key of a slab" $core/tree_set/slabs/tier.rs \
    'key.extend(rank.y.tail);' '' \
    model boxes random_boxes
mutate "keeping equal values when a skyline narrows by a tail" $core/data/narrowing.rs \
    'keep_equal == (side == Side::Low)' 'side == Side::High' \
    model skyline only_visible
mutate "remembering the rows of earlier rounds" $core/tree_set/sorted/turns.rs \
    '&& !served.contains(&hit.entry.tid())' '&& (len.is_some() && !served.contains(&hit.entry.tid()) || len.is_none())' \
    model orders an_or_in_little_memory
mutate "ending a round where an arm was cut short" $core/tree_set/sorted/turns.rs \
    'left = left.or(len.filter(|&len| taken == len));' 'left = left.or(None);' \
    model orders an_or_in_little_memory

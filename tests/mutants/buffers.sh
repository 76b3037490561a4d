# shellcheck shell=bash
# The safeguards of insert buffers and of merging, whose tests run on the model.

core=crates/core/src
mutate "reading the insert buffer beside a bucket" $core/ops/scan/plan.rs \
    '.filter(|_| is_bucket)' '.filter(|_| is_bucket && false)' \
    model buffers a_scan_finds
mutate "reading the insert buffer after a dive" $core/ops/scan/dive.rs \
    '(step, Companion::buffer_of(&catalog))' '(step, None::<Companion>)' \
    model answers an_index_answers
mutate "dropping a companion's repeats in an unordered scan" $core/ops/scan/batch.rs \
    'if !held.is_empty() {' 'if false {' \
    model buffers a_scan_finds
mutate "dropping a companion's repeats in an ordered scan" $core/ops/scan/batch.rs \
    'a.entry.tid() == b.entry.tid() &&' 'false &&' \
    model buffers a_scan_finds
mutate "copying to the buffered covers in a move" $core/tree/drain.rs \
    'it.role() == Role::Buffered' 'it.role() == Role::Inbox' \
    model buffers a_move_or_a_split
mutate "looking whether a bucket has a moved entry already" $core/tree/drain.rs \
    'keep_lacking(&mut lacking, &page)?;' 'keep_lacking(&mut lacking.clone(), &page)?; lacking.shrink_to_fit();' \
    model buffers a_move_or_a_split
mutate "a new stamp for a buffer that drops another node's rows" $core/tree/drain.rs \
    'header.stamp = header.stamp.next();' 'header.edition += 1;' \
    model buffers a_split_hides
mutate "giving the right half of a node its waiting entries" $core/tree/split.rs \
    '(!waiting.is_empty()).then' 'false.then' \
    model buffers a_move_or_a_split
mutate "bounding the waiting entries in a bucket's split" $core/tree/split.rs \
    'within(waiting, claim.keys)' 'within(&waiting[..0], claim.keys)' \
    model buffers a_move_or_a_split
mutate "rebuilding from the waiting entries too" $core/tree/rebuild.rs \
    '.filter(|_| shares_sources)' '.filter(|_| false)' \
    model buffers a_move_or_a_split
mutate "cleaning a buffer before its buckets" $core/ops/vacuum/mod.rs \
    'if let (1, Some(link))' 'if let (0, Some(link))' \
    model buffers a_move_cannot_carry
mutate "keeping the bounds of the waiting entries in VACUUM" $core/ops/vacuum/catalogs.rs \
    'if !waiting.is_empty() {' 'if false {' \
    model buffers vacuum_keeps
mutate "leaving waiting entries out of a live bound" $core/tree/live_bounds.rs \
    '&bucket.page)?, &waiting)' '&bucket.page)?, &waiting[..0])' \
    model buffers an_entry_that_waits
mutate "going to the upper levels unless a node is nested" $core/ops/insert/shortcut.rs \
    'if !catalog.is_nested() {' 'if false {' \
    model buffers an_insert_skips
mutate "comparing the keys of a remembered node" $core/ops/insert/shortcut.rs \
    '!is_inner &&' 'false && !is_inner &&' \
    model buffers an_insert_skips
mutate "comparing the ancestors' limits for a nested node" $core/tree/nested.rs \
    'has_loosest_limit(tree, lowest, above, key, side)' 'has_loosest_limit(tree, lowest, &above[..0], key, side)' \
    model buffers a_node_is_not_nested
mutate "comparing the ancestors' bounds for a nested node" $core/tree/nested.rs \
    'if too_narrow.is_empty() {' 'if true {' \
    model buffers a_stalled_insert
mutate "ending the nesting of a node that widens" $core/page/catalog.rs \
    'self.raw.flags & !NESTED' 'self.raw.flags' \
    model buffers a_stalled_insert
mutate "going below a cover that was tried and falls short" $core/ops/scan/task.rs \
    'Ok(is_short' 'Ok((is_short && false)' \
    model answers a_built_index
mutate "freeing the covers that end between merged pages" $core/ops/vacuum/merge.rs \
    'vanishes(children.start) || vanishes(children.end)' 'vanishes(children.start) && vanishes(children.end)' \
    model merges merging_survives
mutate "the bounds of both merged pages" $core/ops/vacuum/merge.rs \
    'left.bounds.union(right.bounds)' 'left.bounds' \
    model merges merging_survives
mutate "leaving nodes with a buffer unmerged" $core/ops/vacuum/merge.rs \
    'if level == 1 && (' 'if level == 0 && (' \
    model merges inserts_may_come
mutate "passing over the keys that the check has seen in a merged node" $core/ops/audit.rs \
    'entry.key() >= key' 'entry.key() >= Key::MIN' \
    model merges a_scan_and_the_check
mutate "stopping the check at the end of the nodes that it has copied" $core/ops/audit.rs \
    'ends.fold(end.get(), Key::min)' 'ends.take(0).fold(end.get(), Key::min)' \
    model merges a_scan_and_the_check

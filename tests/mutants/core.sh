# shellcheck shell=bash
# The safeguards of the tree, whose tests run on the model.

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
mutate "leaving out what a cover behind an inbox has already" $core/tree/buffer.rs \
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
    'Some(Rank::best_with(unread?, side).to_owned())' 'Some(Rank::best_with(unread?, side).to_owned()).filter(|_| false)' \
    model answers ""
mutate "skipping only as far as the next range of x" $core/data/filter.rs \
    'Some(next) if self.accepts_group(key.group) => next.start,' \
    'Some(next) if self.accepts_group(key.group) => next.end,' \
    model answers ""
mutate "comparing editions before a dead mark" $core/ops/scan/hit.rs \
    '(header.stamp, header.edition) == (link.stamp, edition)' 'header.stamp == link.stamp' \
    model races a_dead_mark
mutate "locking a parent before its child" $core/tree/split.rs \
    'let lists_bucket =' \
    'drop((tree.store.lock(full.block, Exclusive)?, tree.root(Exclusive)?));
     let lists_bucket =' \
    model interleavings no_interleaving
mutate "reading the insert buffer beside a list" $core/ops/scan/plan.rs \
    'Role::Buffered || policy.defers_violations()' 'Role::Buffered' \
    model uppers an_empst_sets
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
mutate "forgetting kept catalogs after a stale link" $core/ops/scan/task.rs \
    'tree.kept.inspect(|kept| kept.forget());' 'let _ = tree;' \
    model orders picks_are
mutate "coming back for the keys beyond a dive" $core/ops/scan/dive.rs \
    'put_off(task.part(rest, None, Step::Root));' 'drop((put_off, rest));' \
    model orders each_row_of_any_arm
mutate "keeping the rows that tie with the last one on the word of x" $core/ops/scan/select/first.rs \
    'word(row) > last' 'word(row) >= last' \
    model orders each_row_of_any_arm
mutate "judging each offset of a group whose record occurs twice" $core/page/entries.rs \
    '(Some(only), None) =>' '(Some(only), _) =>' \
    model orders a_group_is_found

//! Keeping a catalog's slot in line with the node that it links to.

use super::rebuild::finish_epoch;
use super::{NodeWriter, Tree};
use crate::data::{Key, Result};
use crate::page::Link;
use crate::page::catalog::Summary;
use crate::store::{Exclusive, Shared, Store};

/// Brings a child node's slot in line with its summary: it is open exactly when it has an open
/// child, it has the node's weight, and the hints name its top covers.
pub(crate) fn refresh_slot<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    child: usize,
) -> Result<()> {
    let slot = &writer.node.children[child];
    let Some(link) = slot.link else { return Ok(()) };
    let (was_open, level) = (slot.open, writer.node.header.level - 1);
    let summary = if was_open {
        let locked = tree.child(link, level, Exclusive)?;
        let summary = locked.catalog()?.summary();
        if !summary.open {
            // The new stamp stops an insert that saw this child open from relying on that.
            let mut below = NodeWriter::new(locked)?;
            below.node.move_to(Link::renew(link.block, &below.page)?);
            writer.node.children[child].replace(below.node.as_child(false));
            let image = tree.encode(&mut below.node)?;
            return tree.write_node(writer, &mut [(&mut below.page, &image)]);
        }
        summary
    } else {
        tree.child(link, level, Shared)?.catalog()?.summary()
    };
    let Summary { open, tops, weight } = summary;
    let slot = &mut writer.node.children[child];
    let hints_moved = (slot.tops, slot.weight) != (tops, weight);
    (slot.tops, slot.weight) = (tops, weight);
    if open && !was_open {
        tree.drop_covers(writer, |children| children.contains(&child))?;
        writer.node.children[child].open();
    } else if !hints_moved {
        return Ok(());
    }
    tree.write_node(writer, &mut [])
}

/// Brings the nodes that own `key`, from `level` up, in line with a changed summary below.
pub(crate) fn refresh_slots<S: Store>(tree: &Tree<'_, S>, key: Key<'_>, level: u8) -> Result<()> {
    for level in level.. {
        let Some(mut writer) = tree.lock_node(key, level)? else { break };
        let (child, before) = (writer.node.find(key), writer.node.summary());
        refresh_slot(tree, &mut writer, child)?;
        finish_epoch(tree, &mut writer)?;
        if before == writer.node.summary() {
            break;
        }
    }
    Ok(())
}

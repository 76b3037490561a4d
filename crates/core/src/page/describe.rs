//! A page as text, for the offline inspector.

use super::buffer::Buffer;
use super::catalog::Catalog;
use super::cover::Role;
use super::directory::{Directory, Listing, Slab};
use super::entries::EntryPage;
use super::guide::Guide;
use super::{Header, Kind, Link, meta};
use crate::data::{BlockNumber, Key, Rank, Result, Tid, TieWords, Value};

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn value(value: Value<'_>) -> String {
    let joint = if value.tail.is_empty() { "" } else { "+" };
    format!("{:016x}{joint}{}", value.word, hex(value.tail))
}

fn tie_words([first, second]: TieWords) -> String {
    if first | second == 0 { String::new() } else { format!(",{first:016x},{second:016x}") }
}

fn tid(tid: Tid) -> String {
    format!("({},{})", tid.block(), tid.offset())
}

fn key(key: Key<'_>) -> String {
    format!("group={} x={} tid={}", hex(key.group), value(key.x), tid(key.tid))
}

fn rank(rank: Rank<'_>) -> String {
    format!(
        "y={}{} x={} tid={}",
        value(rank.y),
        tie_words(rank.tie_words),
        value(rank.x),
        tid(rank.tid)
    )
}

fn link(link: Link) -> String {
    format!("block {} stamp {}", link.block, link.stamp.0)
}

/// One line for the header, then one for each thing that the page holds.
pub fn describe(number: BlockNumber, page: &[u8]) -> Result<Vec<String>> {
    let Header { kind, region, level, stamp, edition, .. } = Header::read(number, page)?;
    let mut lines = vec![format!(
        "{}: {kind:?}, region {region:?}, level {level}, edition {edition}",
        link(Link { block: number, stamp })
    )];
    match kind {
        Kind::Free => {}
        Kind::Meta => lines.push(format!("{:?}", meta::decode(page)?)),
        Kind::Catalog => describe_catalog(&Catalog::read(number, page)?, &mut lines)?,
        Kind::Bucket | Kind::Cover(_) => {
            describe_entries(&EntryPage::read(number, page)?, |_| false, &mut lines)?
        }
        Kind::Buffer => {
            let buffer = Buffer::read(number, page)?;
            describe_entries(&buffer.rows, |row| buffer.is_moved(row), &mut lines)?
        }
        Kind::Guide => {
            let guide = Guide::read(number, page)?;
            lines.push(format!("{:?}", guide.cell_map));
            lines.extend(guide.nodes.iter().map(|node| format!("{node:?}")));
        }
        Kind::Directory => {
            describe_directory(&Directory::decode(&Listing::read(number, page)?)?, &mut lines)
        }
    }
    Ok(lines)
}

fn describe_catalog(catalog: &Catalog<'_>, lines: &mut Vec<String>) -> Result<()> {
    for (i, child) in catalog.children.iter().enumerate() {
        let bounds = child.y_bounds();
        let content = match child.link() {
            None => "gap".to_owned(),
            Some(to) if child.is_open() => format!("{}, open", link(to)),
            Some(to) => format!("{}, y {:016x}..={:016x}", link(to), bounds.min, bounds.max),
        };
        let live = child.live_bound().map_or_else(String::new, |bound| {
            format!(", live from {:?} y {:016x}", bound.side, bound.best.y())
        });
        lines.push(format!("child {i} from {}: {content}{live}", key(catalog.start(i)?)));
    }
    let nested = if catalog.is_nested() { ", nested" } else { "" };
    lines.push(format!(
        "weight {}, end {}{nested}",
        catalog.weight(),
        key(catalog.all_keys()?.end)
    ));
    lines.extend(catalog.covers.iter().map(|cover| {
        let (side, children) = (cover.side(), cover.children());
        let role = match cover.role() {
            Role::Plain => "",
            Role::Inbox => ", an inbox",
            Role::Behind => ", behind an inbox",
            Role::Buffered => ", behind the insert buffer",
        };
        format!("{side:?} cover of children {children:?}: {}{role}", link(cover.link()))
    }));
    lines.extend(catalog.buffer().map(|to| format!("insert buffer: {}", link(to))));
    Ok(())
}

fn describe_directory(directory: &Directory, lines: &mut Vec<String>) {
    for (at, Slab { ids, rows, from, holds, x_words }) in directory.slabs().enumerate() {
        let state = match at < directory.active.len() {
            true => format!("open from {}", hex(from)),
            false => "closed".to_owned(),
        };
        let (start, end) = (hex(&holds.start), hex(&holds.end));
        lines.push(format!(
            "slab {ids:?}: {state}, x {x_words:x?}, about {rows} rows in {start}..{end}"
        ));
    }
}

fn describe_entries(
    page: &EntryPage<'_>,
    is_moved: impl Fn(usize) -> bool,
    lines: &mut Vec<String>,
) -> Result<()> {
    let claim = page.claim()?;
    lines.push(format!("from {}", key(claim.keys.start)));
    lines.push(format!("end {}", key(claim.keys.end)));
    lines.extend(claim.limit.map(|limit| format!("limit {}", rank(limit))));
    for (row, entry) in page.entries()?.iter().enumerate() {
        let parts = entry.parts();
        let y = if parts.y_is_null { "NULL".to_owned() } else { value(parts.y) }
            + &tie_words(parts.tie_words);
        let dead = if entry.tag.is_dead() { " dead" } else { "" };
        let moved = if is_moved(row) { " moved" } else { "" };
        let (key, payload) = (key(parts.key()), hex(parts.payload));
        lines.push(format!("row {row}: {key} y={y} payload={payload}{dead}{moved}"));
    }
    Ok(())
}

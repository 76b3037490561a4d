//! The table that a call names, opened for its caller.

use std::collections::VecDeque;
use std::rc::Rc;

use pgrx::pg_sys;
use threesided_core::{
    Corner, Hit, Merged, Observer, Query, Ranges, Rows, Skyline, SkylineOptions, Tid,
};

use super::keep::Keep;
use super::reader::{Reader, ResultRows};
use crate::am::predicate::PredicateLocks;
use crate::error::OrRaise;
use crate::functions::family::members;
use crate::functions::target::Target;
use crate::options::Options;
use crate::pg::compat::IndexCounter;
use crate::pg::snapshot::{Snapshot, is_serializable};
use crate::pg::{self, Call, Code, Relation, compat, fail, fail_with_hint, type_name, work_mem};
use crate::storage::spill::{LEAST_SCAN_MEMORY, TempFiles};
use crate::storage::{self, Buffers, Purpose};
use crate::types::Layout;

/// One skyline to return.
pub struct Search {
    pub query: Query,
    pub corner: Corner,
    /// Entries that fail this are as good as absent.
    pub keep: Keep,
    /// Points that fail this hide others, but are not returned.
    pub show: Keep,
}

pub type MergedSkyline = Merged<Buffers, PartRows, TempFiles>;

/// One table of the family, as a skyline sees it.
pub struct PartRows {
    reader: Rc<Reader>,
    keep: Keep,
}

/// The skylines of other partitions may go on for long after this one has ended.
impl Drop for PartRows {
    fn drop(&mut self) {
        if !pg::is_aborting() {
            self.reader.release();
        }
    }
}

impl Observer for PartRows {
    #[inline]
    fn all_visible(&mut self, tid: Tid) -> bool {
        self.reader.all_visible(tid)
    }
}

impl Rows for PartRows {
    fn is_visible(&mut self, hit: &Hit) -> bool {
        compat::count(self.reader.index(), IndexCounter::EntriesRead, 1);
        self.keep.allows(&hit.entry) && (hit.all_visible || self.reader.can_see(hit.entry.tid()))
    }
}

pub struct Source {
    pub readers: Vec<Rc<Reader>>,
    layouts: Vec<Layout>,
    layout_of_reader: Vec<usize>,
    snapshot: Rc<Snapshot>,
    files: TempFiles,
    target: Target,
}

impl Source {
    /// It belongs in the current memory context.
    pub fn open(call: Call) -> Self {
        let index = call.oid(1).unwrap_or_else(|| {
            fail(Code::ERRCODE_NULL_VALUE_NOT_ALLOWED, "index must not be null")
        });
        let target = Target::open(index, compat::may_select_every_column);
        verify(&target, call.type_of(0));
        let (table, snapshot) = (target.table.get(), Rc::new(Snapshot::active()));
        let result = Rc::new(ResultRows::of(table));
        let readers = pg::collect(members(&target).map(|member| match member {
            Ok(member) => Rc::new(Reader::new(member, result.clone(), snapshot.clone())),
            Err(missed) => fail_with_hint(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                format!("a skyline of \"{}\" cannot read {missed}", table.name()),
                missed.hint(),
            ),
        }));
        let (layouts, layout_of_reader) = distinct_layouts(target.index.get(), &readers);
        Self { readers, layouts, layout_of_reader, snapshot, files: TempFiles::new(), target }
    }

    pub fn index(&self) -> Relation {
        self.target.index.get()
    }

    /// The layouts that the tables' indexes have. They can differ in how they store `citext`.
    pub fn layouts(&self) -> &[Layout] {
        &self.layouts
    }

    /// Takes the predicate locks for a call's searches, which differ in x and y but have one group.
    /// There is a list of them for each of the [layouts](Self::layouts).
    pub fn lock(&self, searches: &[VecDeque<Search>]) {
        if !is_serializable() {
            return;
        }
        for (reader, &layout) in self.readers.iter().zip(&self.layout_of_reader) {
            let hulls = searches[layout].iter().filter_map(|search| search.query.x.hull());
            let x = Ranges::union(hulls.map(|hull| hull.start.clone()..hull.end.clone()));
            let query = Query { x, ..searches[layout][0].query.clone() };
            reader.lock(&PredicateLocks::new(&self.layouts[layout]), &query);
        }
    }

    /// Takes the search as it is for each of the [layouts](Self::layouts).
    pub fn skyline(&self, searches: &[Search]) -> MergedSkyline {
        let corner = searches[0].corner;
        let options = SkylineOptions {
            corner,
            skip_dead: self.snapshot.trusts_dead_marks(),
            memory: (work_mem() / self.readers.len().max(1)).max(LEAST_SCAN_MEMORY),
            spill: self.files,
        };
        let parts = self.readers.iter().zip(&self.layout_of_reader).map(|(reader, &layout)| {
            let search = &searches[layout];
            let pages = storage::open(reader.index(), Purpose::Scan(self.snapshot.raw()));
            let rows = PartRows { reader: reader.clone(), keep: search.keep.clone() };
            Skyline::new(pages, search.query.clone(), options.clone(), rows)
        });
        Merged::new(corner, parts).or_raise(self.index())
    }
}

fn verify(target: &Target, row_type: pg_sys::Oid) {
    let (table, index) = (target.table.get(), target.index.get());
    if row_type != table.class().reltype {
        let (given, wanted) = (type_name(row_type), type_name(table.class().reltype));
        fail_with_hint(
            Code::ERRCODE_DATATYPE_MISMATCH,
            format!("index \"{}\" has rows of type {wanted}, not {given}", index.name()),
            format!("Pass NULL::{wanted} as the first argument."),
        );
    }
    if index.is_partial_index() {
        fail_with_hint(
            Code::ERRCODE_FEATURE_NOT_SUPPORTED,
            format!("index \"{}\" is partial", index.name()),
            "A skyline needs an index over all of the table's rows.",
        );
    }
    if !table.class().relispopulated {
        fail_with_hint(
            Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
            format!("materialized view \"{}\" has not been populated", table.name()),
            "Use the REFRESH MATERIALIZED VIEW command.",
        );
    }
}

/// There is at least one. Also returns which of them each reader's index has.
fn distinct_layouts(root: Relation, readers: &[Rc<Reader>]) -> (Vec<Layout>, Vec<usize>) {
    let mut layouts: Vec<Layout> = Vec::new();
    let positions = pg::collect(readers.iter().map(|reader| {
        let index = reader.index();
        let layout =
            Layout::of(index, &storage::open(index, Purpose::Scan(std::ptr::null_mut())).shape);
        if layouts.first().is_some_and(|first| first.x_position() != layout.x_position()) {
            fail_with_hint(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                format!(
                    "indexes \"{}\" and \"{}\" were built with different rank_columns",
                    readers[0].index().name(),
                    index.name()
                ),
                "Give them the same value with ALTER INDEX, and REINDEX them.",
            );
        }
        layouts.iter().position(|it| it.keys == layout.keys).unwrap_or_else(|| {
            layouts.push(layout);
            layouts.len() - 1
        })
    }));
    if layouts.is_empty() {
        layouts.push(Layout::planned(root, Options::of(root).rank_columns()));
    }
    (layouts, positions)
}

//! The indexes that between them hold a table's rows: its own, and those of its partitions or children.

use std::fmt;

use pgrx::pg_sys::{self, Oid};

use super::target::Target;
use crate::am;
use crate::pg::inheritance::indexes_match;
use crate::pg::snapshot::Snapshot;
use crate::pg::{Code, OpenRelation, Relation, Statement, catalog, check_for_interrupts, warn};

/// A table whose rows a query would return, and no index here holds.
pub struct OutOfReach {
    table: String,
    cause: Cause,
}

#[derive(Clone, Copy)]
enum Cause {
    NoIndex,
    Foreign,
    Compressed,
    Distributed,
}

impl fmt::Display for OutOfReach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match self.cause {
            Cause::NoIndex => "has no matching threesided index",
            Cause::Foreign => "is a foreign table",
            Cause::Compressed => "is a compressed chunk",
            Cause::Distributed => "keeps its rows in Citus shards",
        };
        write!(f, "\"{}\", which {cause}", self.table)
    }
}

impl OutOfReach {
    pub fn hint(&self) -> &'static str {
        match self.cause {
            Cause::NoIndex => {
                "Give it a valid index with the same key columns, collations and operator classes."
            }
            Cause::Foreign => "Call the function on the server that holds the rows.",
            Cause::Compressed => {
                "Decompress the chunk, or call the function on single chunks that are not compressed."
            }
            Cause::Distributed => "Call the function on each shard, as with run_command_on_shards.",
        }
    }
}

/// Opens the index of each table that a query on the root's table would read now.
pub fn members(root: &Target) -> impl Iterator<Item = Result<Target, OutOfReach>> {
    let tables = catalog::lock_descendants(root.table.get().oid());
    let mut attached = catalog::attached_indexes(root.index.get().oid());
    attached.sort_unstable_by_key(|index| index.to_u32());
    let is_in_hierarchy = || tables.len() > 1 || catalog::has_parent(root.table.get().oid());
    let (compressed, distributed) = (compressed_chunks(is_in_hierarchy), distributed_tables());
    tables.into_iter().filter_map(move |oid| {
        check_for_interrupts();
        let open = OpenRelation::lock(oid);
        let table = open.get();
        let cause = match table.kind() {
            // Queries skip these too.
            _ if table.is_temporary_elsewhere() => return None,
            _ if distributed.contains(&oid) => Cause::Distributed,
            pg_sys::RELKIND_PARTITIONED_TABLE => return None,
            pg_sys::RELKIND_FOREIGN_TABLE => Cause::Foreign,
            _ if compressed.contains(&oid) => Cause::Compressed,
            _ => match matching_index(root, table, &attached) {
                Some(index) => return Some(Ok(Target::new(open, index))),
                None => Cause::NoIndex,
            },
        };
        Some(Err(OutOfReach { table: table.name(), cause }))
    })
}

/// Like [`members`], with a warning from `function` for each table that is out of reach.
pub fn members_in_reach(root: &Target, function: &str) -> impl Iterator<Item = Target> {
    let report =
        move |missed| warn(Code::ERRCODE_WARNING, format!("{function} did not read {missed}"));
    members(root).filter_map(move |member| member.map_err(report).ok())
}

/// The root's own index or one that is `attached` to it, or else any that is defined as it is.
fn matching_index(root: &Target, table: Relation, attached: &[Oid]) -> Option<OpenRelation> {
    let indexes = table.indexes();
    let is_attached =
        |index: &&Oid| attached.binary_search_by_key(&index.to_u32(), |it| it.to_u32()).is_ok();
    let is_valid = |index: &OpenRelation| index.get().definition().indisvalid;
    let matches = |index: &OpenRelation| {
        indexes_match((index.get(), table), (root.index.get(), root.table.get()))
    };
    let own =
        indexes.iter().filter(is_attached).map(|&index| OpenRelation::lock(index)).find(is_valid);
    own.or_else(|| {
        indexes
            .into_iter()
            .map(OpenRelation::lock)
            .find(|it| am::is_ours(it.get()) && is_valid(it) && matches(it))
    })
}

/// TimescaleDB keeps the rows of these in tables of its own.
fn compressed_chunks(is_needed: impl Fn() -> bool) -> Vec<Oid> {
    const SQL: &str = "SELECT c.oid FROM timescaledb_information.chunks AS k
        JOIN pg_catalog.pg_namespace AS n ON n.nspname OPERATOR(pg_catalog.=) k.chunk_schema
        JOIN pg_catalog.pg_class AS c
            ON c.relnamespace OPERATOR(pg_catalog.=) n.oid AND c.relname OPERATOR(pg_catalog.=) k.chunk_name
        WHERE k.is_compressed";
    // Without the extension, anyone could have made a view of that name.
    let view = catalog::find_relation(c"timescaledb_information", c"chunks")
        .filter(|_| catalog::has_extension(c"timescaledb") && is_needed());
    view.map_or_else(Vec::new, |view| {
        Statement::prepare(SQL, &[]).oids([], &Snapshot::latest_for(view))
    })
}

/// Citus keeps the rows of these in shards.
fn distributed_tables() -> Vec<Oid> {
    const SQL: &str = "SELECT logicalrelid::pg_catalog.oid FROM pg_catalog.pg_dist_partition";
    let list = catalog::find_relation(c"pg_catalog", c"pg_dist_partition");
    list.map_or_else(Vec::new, |list| {
        Statement::prepare(SQL, &[]).oids([], &Snapshot::latest_for(list))
    })
}

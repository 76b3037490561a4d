//! Tests that start real servers. Run them through `make test`, which prepares the installation.

mod advice;
mod boxes;
mod buffers;
mod damage;
mod dead_entries;
mod differential;
mod key_types;
mod lifecycle;
mod maintenance;
mod manual;
mod memory;
mod no_index;
mod pages;
mod panels;
mod paused_scans;
mod plans;
mod random_sql;
mod recovery;
mod regret;
mod releases;
mod rescans;
mod resources;
mod rising_y;
mod safety;
mod shards;
mod soak;
mod suites;
mod three_columns;

use anyhow::Result;
use postgres::error::SqlState;
use threesided_harness::{Server, Session};

/// Without these the planner would often, and rightly, prefer other plans for small tables.
const PREFER_INDEX: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off";

/// The plans that need no index are offered only with this.
const PRELOADED: &str = "session_preload_libraries = 'threesided'";

const UPPERS: [&str; 3] = ["epst", "empst", "exponential"];

/// Creates `t (id, x, y)`, in x order with scattered y, and its index `t_index`.
fn create_table(session: &mut Session, rows: u32) -> Result<()> {
    session.run(&format!(
        "CREATE TABLE t AS SELECT i AS id, i AS x, hashint4(i) & 1048575 AS y FROM generate_series(1, {rows}) AS i;
         CREATE INDEX t_index ON t USING threesided (x, y)"
    ))?;
    session.run("VACUUM ANALYZE t")
}

/// Adds rows of `t` whose x is scattered below `spread`.
fn scatter(rows: u32, spread: u32) -> String {
    format!(
        "INSERT INTO t SELECT -i, (hashint4(-i) & 2147483647) % {spread}, hashint8(i * 3) & 1048575 FROM generate_series(1, {rows}) AS i"
    )
}

fn start(settings: &[&str], rows: u32) -> Result<(Server, Session)> {
    let server = Server::new(&[&["fsync = off"], settings].concat())?;
    let mut session = server.connect()?;
    create_table(&mut session, rows)?;
    session.run(PREFER_INDEX)?;
    Ok((server, session))
}

/// Creates the collation `caseless`. Returns false if the server was built without ICU, as conda-forge's 16 is.
fn create_caseless_collation(session: &mut Session) -> Result<bool> {
    match session.client.batch_execute(
        "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
    ) {
        Ok(()) => Ok(true),
        Err(error) if error.code() == Some(&SqlState::FEATURE_NOT_SUPPORTED) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Checks `t_index`, and compares a scan of each kind with a sequential scan.
fn audit(session: &mut Session) -> Result<()> {
    session.run(&format!("{PREFER_INDEX}; SELECT threesided_check('t_index')"))?;
    for query in [
        "SELECT x, y FROM t WHERE x > 100 AND y < 20000",
        "SELECT * FROM t WHERE x > 100 AND y > 1030000",
        "SELECT x, y FROM t ORDER BY y DESC, x DESC LIMIT 2000",
        "SELECT count(*), sum(y) FROM t WHERE x IS NOT NULL",
    ] {
        session.verify("t_index", query)?;
    }
    Ok(())
}

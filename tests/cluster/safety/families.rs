//! The functions read a table's partitions and children, or say what they did not read.

use anyhow::Result;
use postgres::error::SqlState;
use threesided_harness::{Server, Session};

use super::compare_skyline;
use crate::start;

const SKYLINE: &str = "SELECT * FROM threesided_skyline(NULL::whole, 'whole_index', 'min', 'min')";
const READ: &str = "SELECT string_agg(relation::text, ' ' ORDER BY relation::text) FROM threesided_stats('whole_index')";

/// A parent, a child whose columns are in another order, and a grandchild with one more.
fn family() -> Result<(Server, Session)> {
    let (server, mut session) = start(&[], 0)?;
    session.run(
        "CREATE TABLE whole (shop text, x integer, y integer); CREATE INDEX whole_index ON whole USING threesided (lower(shop), x, y);
         CREATE TABLE child (y integer, shop text, x integer); ALTER TABLE child INHERIT whole;
         CREATE TABLE grandchild (note text DEFAULT 'more') INHERITS (child);
         CREATE INDEX decoy ON child USING threesided (lower(shop), y, x);
         CREATE INDEX child_index ON child USING threesided (lower(shop), x, y) WITH (covers = low);
         CREATE INDEX grandchild_index ON grandchild USING threesided (lower(shop), x, y) INCLUDE (note);
         INSERT INTO whole (shop, x, y) VALUES ('A', 1, 9), ('A', 5, 5);
         INSERT INTO child (shop, x, y) VALUES ('a', 2, 4), ('b', 2, 4), ('b', 3, 8);
         INSERT INTO grandchild (shop, x, y) VALUES ('a', 7, 1), ('a', 2, 4)",
    )?;
    Ok((server, session))
}

/// A skyline fails, and the other two functions work, with a warning.
fn assert_out_of_reach(session: &mut Session, what: &str) -> Result<()> {
    session.run("SAVEPOINT s")?;
    let error = session.error(SKYLINE)?;
    assert_eq!(error.code(), &SqlState::FEATURE_NOT_SUPPORTED);
    assert_eq!(error.message(), format!("a skyline of \"whole\" cannot read {what}"));
    session.run("ROLLBACK TO s")?;
    for function in ["threesided_check", "threesided_stats"] {
        let warnings = session.warnings(&format!("SELECT {function}('whole_index')"))?;
        assert_eq!(warnings, [format!("{function} did not read {what}")]);
    }
    session.run("ROLLBACK")
}

#[test]
fn the_children_of_an_inheritance_parent_are_read() -> Result<()> {
    let (server, mut session) = family()?;
    let mut other = server.connect()?;
    other.run("CREATE TEMPORARY TABLE private () INHERITS (whole); INSERT INTO private VALUES ('a', 0, 0)")?;
    assert_eq!(compare_skyline(&mut session, "whole", "whole_index", "", "true")?, 5);
    assert_eq!(
        compare_skyline(
            &mut session,
            "whole",
            "whole_index",
            ", in_group => 'a'",
            "lower(shop) = 'a'"
        )?,
        4
    );
    assert_eq!(compare_skyline(&mut session, "child", "child_index", "", "true")?, 4);
    assert_eq!(
        session
            .text("SELECT count(*) FROM threesided_visible(NULL::whole, 'whole_index', 0, 0)")?,
        "5"
    );
    assert_eq!(session.text(READ)?, "child_index grandchild_index whole_index");
    assert!(session.warnings("SELECT threesided_check('whole_index')")?.is_empty());

    // The parent's policies and grants are those that count.
    session.run(
        "CREATE ROLE reader; GRANT SELECT ON whole TO reader; ALTER TABLE whole ENABLE ROW LEVEL SECURITY;
         CREATE POLICY p ON whole USING (x <> 2); SET ROLE reader",
    )?;
    assert_eq!(compare_skyline(&mut session, "whole", "whole_index", "", "true")?, 4);

    session.run(
        "RESET ROLE; UPDATE pg_index SET indisready = false WHERE indexrelid = 'grandchild_index'::regclass;
         INSERT INTO grandchild (shop, x, y) VALUES ('a', 0, 0);
         UPDATE pg_index SET indisready = true WHERE indexrelid = 'grandchild_index'::regclass",
    )?;
    assert_eq!(
        session.error("SELECT threesided_check('whole_index')")?.code(),
        &SqlState::INDEX_CORRUPTED
    );
    server.ensure_no_fault()
}

#[test]
fn rows_out_of_reach_are_named() -> Result<()> {
    let (server, mut session) = family()?;
    for unlike in [
        "",
        "CREATE INDEX ON child (lower(shop), x, y)",
        "CREATE INDEX ON child USING threesided (upper(shop), x, y)",
        "CREATE INDEX ON child USING threesided (lower(shop) COLLATE \"POSIX\", x, y)",
        "CREATE INDEX ON child USING threesided (lower(shop), x, y) WHERE x > 0",
    ] {
        session.run(&format!("BEGIN; DROP INDEX child_index; {unlike}"))?;
        assert_eq!(session.text(READ)?, "grandchild_index whole_index");
        assert_out_of_reach(&mut session, "\"child\", which has no matching threesided index")?;
    }
    session.run(
        "CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER far FOREIGN DATA WRAPPER nothing",
    )?;
    for foreign in [
        "CREATE FOREIGN TABLE away () INHERITS (whole) SERVER far",
        "DROP TABLE whole CASCADE; CREATE TABLE whole (x integer, y integer) PARTITION BY RANGE (x);
         CREATE INDEX whole_index ON whole USING threesided (x, y); CREATE FOREIGN TABLE away PARTITION OF whole DEFAULT SERVER far",
    ] {
        session.run(&format!("BEGIN; {foreign}"))?;
        assert_out_of_reach(&mut session, "\"away\", which is a foreign table")?;
    }

    // These stand in for the catalogs of Citus and TimescaleDB.
    session.run(
        "BEGIN; SET LOCAL allow_system_table_mods = on;
         CREATE TABLE pg_catalog.pg_dist_partition AS SELECT 'whole'::regclass::oid AS logicalrelid",
    )?;
    assert_out_of_reach(&mut session, "\"whole\", which keeps its rows in Citus shards")?;
    session.run(
        "CREATE SCHEMA timescaledb_information;
         CREATE VIEW timescaledb_information.chunks (chunk_schema, chunk_name, is_compressed)
             AS VALUES (name 'public', name 'child', true), ('public', 'grandchild', false)",
    )?;
    assert_eq!(session.rows(SKYLINE)?.len(), 5);
    session
        .run("BEGIN; UPDATE pg_extension SET extname = 'timescaledb' WHERE extname = 'plpgsql'")?;
    assert_out_of_reach(&mut session, "\"child\", which is a compressed chunk")?;
    server.ensure_no_fault()
}

#[test]
fn a_partition_that_is_being_detached_is_left_out_as_in_a_query() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    session.run(
        "CREATE TABLE whole (x integer, y integer) PARTITION BY RANGE (x);
         CREATE TABLE old PARTITION OF whole FOR VALUES FROM (0) TO (10);
         CREATE TABLE new PARTITION OF whole FOR VALUES FROM (10) TO (20);
         INSERT INTO whole VALUES (1, 5), (11, 2); CREATE INDEX whole_index ON whole USING threesided (x, y)",
    )?;
    let mut report = server.connect()?;
    report.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE whole")?;
    session.run("SET lock_timeout = 100")?;
    let stopped = session.error("ALTER TABLE whole DETACH PARTITION old CONCURRENTLY")?;
    assert_eq!(stopped.code(), &SqlState::LOCK_NOT_AVAILABLE);
    assert_eq!(compare_skyline(&mut session, "whole", "whole_index", "", "true")?, 1);
    assert_eq!(compare_skyline(&mut report, "whole", "whole_index", "", "true")?, 2);
    assert!(session.warnings("SELECT threesided_check('whole_index')")?.is_empty());
    assert_eq!(session.text(READ)?, "new_x_y_idx");
    server.ensure_no_fault()
}

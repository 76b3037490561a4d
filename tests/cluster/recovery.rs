//! Crashes at chosen moments, and storage that fails.

use anyhow::Result;
use postgres::error::SqlState;
use threesided_harness::{Installation, Server, run};

use crate::{audit, create_table, scatter, start};

#[test]
fn the_free_space_map_is_not_trusted_after_a_crash() -> Result<()> {
    let (mut server, mut session) = start(&[], 100_000)?;
    session.run("DELETE FROM t WHERE x > 20000")?;
    session.run("VACUUM t")?;
    session.run("CHECKPOINT")?;
    session.run(&scatter(30_000, 20_000))?;
    let mut session = server.crash_and_recover()?;
    session.run(&scatter(60_000, 100_000))?;
    audit(&mut session)
}

#[test]
fn an_unlogged_index_is_empty_and_usable_after_a_crash_or_a_promotion() -> Result<()> {
    let mut primary = Server::new(&["fsync = off"])?;
    let standby = primary.standby(&[])?;
    let mut session = primary.connect()?;
    session.run("CREATE UNLOGGED TABLE t (id integer, x integer, y integer); CREATE INDEX t_index ON t USING threesided (x, y)")?;
    session.run(&scatter(30_000, 100_000))?;
    audit(&mut session)?;
    standby.catch_up(&mut session)?;
    let mut promoted = standby.connect()?;
    assert_eq!(
        promoted.error("SELECT threesided_check('t_index')")?.code(),
        &SqlState::FEATURE_NOT_SUPPORTED
    );
    promoted.run("SELECT pg_promote()")?;

    for mut session in [primary.crash_and_recover()?, promoted] {
        assert_eq!(session.text("SELECT entries FROM threesided_stats('t_index')")?, "0");
        session.run(&scatter(30_000, 100_000))?;
        audit(&mut session)?;
    }
    Ok(())
}

#[test]
fn a_build_survives_a_crash_at_each_wal_level() -> Result<()> {
    for level in ["wal_level = minimal", "wal_level = replica"] {
        let mut server =
            Server::new(&["fsync = off", level, "max_wal_senders = 0", "wal_skip_threshold = 0"])?;
        let mut session = server.connect()?;
        create_table(&mut session, 50_000)?;
        session
            .run(&format!("BEGIN; REINDEX INDEX t_index; {}; COMMIT", scatter(20_000, 50_000)))?;
        session.run(&scatter(5000, 50_000))?;
        let mut session = server.crash_and_recover()?;
        assert_eq!(session.text("SELECT entries FROM threesided_stats('t_index')")?, "75000");
        audit(&mut session)?;
    }
    Ok(())
}

/// A limit on the size of files stands in for a full disk. WAL segments and the table stay below it.
#[test]
fn a_full_disk_fails_the_statement_and_nothing_else() -> Result<()> {
    let mut server = Server::init(Installation::current()?, &["fsync = off"])?;
    run(server
        .installation
        .server_program("pg_resetwal")
        .arg("--wal-segsize=1")
        .arg(server.data()))?;
    server.start()?;
    let mut session = server.connect()?;
    session.run(
        "CREATE EXTENSION threesided; CREATE TABLE t (id integer, x integer, y integer);
         CREATE INDEX t_index ON t USING threesided (repeat(id::text, 30), x, y)",
    )?;
    let backend = session.text("SELECT pg_backend_pid()")?;
    let limit = |bytes: &str| {
        run(server.installation.server_program("/usr/bin/prlimit").args([
            "--pid",
            &backend,
            &format!("--fsize={bytes}:"),
        ]))
    };
    session.run(&scatter(2000, 100_000))?;
    for pages in 0..20 {
        limit(&((2 << 20) + pages * 8192).to_string())?;
        let error = session.error(&scatter(20_000, 100_000))?;
        assert!(error.message().contains("could not extend file"), "{error}");
        assert!(error.message().contains(&session.text("SELECT pg_relation_filepath('t_index')")?));
    }
    assert!(
        session
            .error("CREATE INDEX ON t USING threesided (repeat(id::text, 150), x, y)")?
            .message()
            .contains("could not")
    );
    limit("unlimited")?;
    session.run(&scatter(5000, 100_000))?;
    audit(&mut session)?;
    audit(&mut server.crash_and_recover()?)
}

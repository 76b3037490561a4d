//! Crashes at chosen moments, and storage that fails.

use anyhow::Result;
use postgres::error::SqlState;
use threesided_harness::{Installation, Server, Session, run};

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

/// These indexes write some pages of their init fork twice.
#[test]
fn recovery_copies_the_whole_of_an_init_fork() -> Result<()> {
    let (mut server, mut session) = start(&[], 0)?;
    session.run(
        "CREATE UNLOGGED TABLE u (LIKE t); CREATE INDEX guided ON u USING threesided (x, y) WITH (upper = empst);
         CREATE INDEX sliced ON u USING threesided (id, x, y) WITH (slabs = on, sides = 4)",
    )?;
    let files = session.rows(
        "SELECT pg_relation_filepath(name) FROM unnest('{guided, sliced}'::regclass[]) AS name",
    )?;
    server.crash_and_recover()?;
    server.stop()?;
    for file in files {
        let [copy, init] =
            ["", "_init"].map(|fork| std::fs::read(server.data().join(format!("{file}{fork}"))));
        assert!(copy? == init?, "{file} is not its init fork");
    }
    Ok(())
}

#[test]
fn an_insert_that_frees_a_page_reads_little_of_the_free_space_map() -> Result<()> {
    let (mut server, mut session) = start(&[], 100_000)?;
    let map = server.data().join(session.text("SELECT pg_relation_filepath('t_index') || '_fsm'")?);
    server.stop()?;
    // That of an index of 180 GB.
    std::fs::File::create(&map)?.set_len(6000 * 8192)?;
    server.installation.hand_over(&map)?;
    server.start()?;

    // Appends open the last bucket, which frees the covers over it.
    let mut session = server.connect()?;
    let pages = "SELECT pg_stat_get_xact_blocks_fetched('t_index'::regclass)";
    let mut most = 0;
    session.run("BEGIN")?;
    for x in (100_001..104_000).step_by(20) {
        let before: u64 = session.number(pages)?;
        session.run(&format!(
            "INSERT INTO t SELECT i, i, i FROM generate_series({x}, {x} + 19) AS i"
        ))?;
        most = most.max(session.number::<u64>(pages)? - before);
    }
    assert!(std::fs::metadata(&map)?.len() == 6000 * 8192 && most < 1000, "{most} pages");
    session.run("CHECKPOINT")?;
    assert!(std::fs::read(&map)?.iter().any(|&byte| byte != 0), "no page was freed");
    audit(&mut session)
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

/// A server whose WAL segments have 1 MB, so that they stay below a limit on the size of files.
pub fn server_with_small_files() -> Result<Server> {
    let mut server = Server::init(Installation::current()?, &["fsync = off"])?;
    run(server
        .installation
        .server_program("pg_resetwal")
        .arg("--wal-segsize=1")
        .arg(server.data()))?;
    server.start()?;
    server.connect()?.run("CREATE EXTENSION threesided")?;
    Ok(server)
}

/// Stands in for a full disk, for one connection. The table must stay below the limit.
pub fn limit_files(server: &Server, session: &mut Session, bytes: &str) -> Result<()> {
    let backend = session.text("SELECT pg_backend_pid()")?;
    let limit = format!("--fsize={bytes}:");
    run(server.installation.server_program("/usr/bin/prlimit").args(["--pid", &backend, &limit]))
        .map(drop)
}

#[test]
fn a_full_disk_fails_the_statement_and_nothing_else() -> Result<()> {
    let mut server = server_with_small_files()?;
    let mut session = server.connect()?;
    session.run(
        "CREATE TABLE t (id integer, x integer, y integer);
         CREATE INDEX t_index ON t USING threesided (repeat(id::text, 30), x, y)",
    )?;
    session.run(&scatter(2000, 100_000))?;
    for pages in 0..20 {
        limit_files(&server, &mut session, &((2 << 20) + pages * 8192).to_string())?;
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
    limit_files(&server, &mut session, "unlimited")?;
    session.run(&scatter(5000, 100_000))?;
    audit(&mut session)?;
    audit(&mut server.crash_and_recover()?)
}

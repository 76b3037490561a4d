//! Installing, dumping, upgrading and replicating.

use std::process::Command;

use anyhow::{Context, Result};
use threesided_harness::{Installation, Server, Session, run};

use crate::{PREFER_INDEX, audit, scatter, start};

/// A server whose extension is in a schema that is not on the search path.
fn tucked_away() -> Result<Server> {
    let mut server = Server::init(Installation::current()?, &["fsync = off"])?;
    server.start()?;
    let mut session = server.connect()?;
    session.run(
        "CREATE SCHEMA \"Far Away\"; CREATE EXTENSION threesided SCHEMA \"Far Away\";
         CREATE TABLE t (id integer, x integer, y integer, shop text DEFAULT 'shop');
         CREATE INDEX t_index ON t USING threesided (shop, x, y) WITH (covers = low, fillfactor = 80)",
    )?;
    session.run(&scatter(30_000, 100_000)).map(|()| server)
}

fn assert_usable(session: &mut Session) -> Result<()> {
    let top = "SELECT x, y FROM t WHERE shop = 'shop' AND x > 5::bigint ORDER BY y, x LIMIT 9";
    session.run(&format!("{}; ANALYZE t; {PREFER_INDEX}", scatter(3000, 100_000)))?;
    session.verify("t_index", top)?;
    assert_eq!(session.plan(top)?.outline(), "Limit > Index Only Scan using t_index");
    assert_eq!(
        session
            .text("SELECT entries, high_covers FROM \"Far Away\".threesided_stats('t_index')")?,
        "33000|0"
    );
    session.run("SELECT \"Far Away\".threesided_check('t_index')")
}

#[test]
fn an_index_survives_dump_and_restore_and_goes_with_the_extension() -> Result<()> {
    let server = tucked_away()?;
    let dump = server.directory().join("dump");
    run(server.client("pg_dump").args(["--format=custom", "--file"]).arg(&dump).arg("postgres"))?;
    server.connect()?.run("CREATE DATABASE restored")?;
    run(server
        .client("pg_restore")
        .args(["--exit-on-error", "--jobs=2", "--dbname=restored"])
        .arg(&dump))?;
    assert_usable(&mut server.connect()?)?;

    let mut restored = Session::open(server.directory(), "restored")?;
    assert_usable(&mut restored)?;
    restored.run("DROP EXTENSION threesided CASCADE; DROP SCHEMA \"Far Away\"")?;
    assert_eq!(restored.text("SELECT count(*), to_regclass('t_index') FROM t")?, "33000|NULL");
    Ok(())
}

/// To the version that `THREESIDED_NEWER_PG_CONFIG` names, or else to the same one.
#[test]
fn an_index_survives_pg_upgrade() -> Result<()> {
    const NEWER: &str = "THREESIDED_NEWER_PG_CONFIG";
    let mut old = tucked_away()?;
    let newer = if std::env::var_os(NEWER).is_some() {
        // 15.20 marks each column with an option, `pg_attver`, which the older 18.6 refuses.
        let unmark = "UPDATE pg_attribute SET attoptions = NULL WHERE attrelid = 't'::regclass";
        old.connect()?.run(unmark)?;
        Installation::named_by(NEWER)?
    } else {
        Installation::current()?
    };
    old.stop()?;
    let mut new = Server::init(newer, &["fsync = off"])?;
    let mut upgrade = new.installation.server_program("pg_upgrade");
    upgrade.current_dir(new.directory()).args(["--username=postgres", "--no-sync"]);
    upgrade
        .arg("-b")
        .arg(old.installation.path("--bindir")?)
        .arg("-d")
        .arg(old.data())
        .arg("-D")
        .arg(new.data());
    // The cause is in a log that goes with the directory.
    let logs = || {
        let mut errors = Command::new("grep");
        errors.args(["-rih", "-A8", "error:"]).arg(new.data().join("pg_upgrade_output.d"));
        run(&mut errors).unwrap_or_default()
    };
    run(&mut upgrade).with_context(logs)?;
    new.start()?;
    assert_usable(&mut new.connect()?)
}

/// The apply worker is one long-lived backend, with its own cache of the index.
#[test]
fn replicated_inserts_follow_reindex_and_truncate() -> Result<()> {
    let (publisher, mut source) = start(&["wal_level = logical"], 20_000)?;
    let (_subscriber, mut copy) = start(&[], 0)?;
    source.run("CREATE PUBLICATION rows FOR TABLE t")?;
    let host = publisher.directory().display();
    copy.run(&format!(
        "CREATE SUBSCRIPTION rows CONNECTION 'host={host} user=postgres' PUBLICATION rows"
    ))?;
    for (on_source, on_copy) in
        [("", ""), ("", "REINDEX INDEX t_index"), ("TRUNCATE t", ""), ("", "VACUUM FULL t")]
    {
        copy.run(on_copy)?;
        source.run(&format!("{on_source}; {}", scatter(7000, 50_000)))?;
        copy.wait_for(&format!(
            "SELECT count(*) = {} FROM t",
            source.text("SELECT count(*) FROM t")?
        ))?;
        audit(&mut copy)?;
    }
    Ok(())
}

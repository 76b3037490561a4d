//! Damaged index files, through the server and through the offline inspector.

use std::path::PathBuf;

use anyhow::Result;
use postgres::error::SqlState;
use rand::Rng as _;
use threesided_harness::{Server, run};
use threesided_inspect::IndexFile;
use threesided_model::rng;

use crate::{PREFER_INDEX, scatter};

const PAGE: usize = 8192;

/// A stopped server without checksums, which would otherwise catch the damage first, and the file
/// of its index.
fn stopped_server() -> Result<(Server, PathBuf)> {
    let mut server = Server::new(&["fsync = off"])?;
    let mut session = server.connect()?;
    session.run(
        "CREATE TABLE t (id integer, x integer, y integer, note text DEFAULT 'note');
         CREATE INDEX t_index ON t USING threesided (x, y) INCLUDE (note)",
    )?;
    session.run(&scatter(6000, 100_000))?;
    session.run("VACUUM t")?;
    let file = server.data().join(session.text("SELECT pg_relation_filepath('t_index')")?);
    server.stop()?;
    run(server
        .installation
        .server_program("pg_checksums")
        .args(["--disable", "--no-sync"])
        .arg(server.data()))?;
    Ok((server, file))
}

fn change(file: &PathBuf, edit: impl FnOnce(&mut [u8])) -> Result<()> {
    let mut bytes = std::fs::read(file)?;
    edit(&mut bytes);
    Ok(std::fs::write(file, bytes)?)
}

#[test]
fn an_unknown_format_version_is_a_clear_error_that_reindex_cures() -> Result<()> {
    let (mut server, file) = stopped_server()?;
    change(&file, |bytes| bytes[44] = 77)?;
    server.start()?;
    let mut session = server.connect()?;
    let error = session.error("INSERT INTO t VALUES (1, 1, 1)")?;
    assert_eq!(
        error.message(),
        "index \"t_index\" has format version 77, but this library reads up to version 3"
    );
    assert!(error.hint().is_some_and(|hint| hint.contains("REINDEX")));
    session.run("REINDEX INDEX t_index")?;
    crate::audit(&mut session)
}

#[test]
fn the_server_and_the_inspector_name_a_damaged_block() -> Result<()> {
    let (mut server, file) = stopped_server()?;
    assert_eq!(IndexFile::open(&file)?.check()?.stats.entries, 6000);
    assert!(
        IndexFile::open(&file)?
            .describe(1)?
            .iter()
            .any(|line| line.contains("Low cover of children"))
    );
    change(&file, |bytes| bytes[5 * PAGE + 40..][..4].fill(0xFF))?;
    let found = IndexFile::open(&file)?.check().expect_err("the damage is found");
    assert_eq!(found.to_string(), "block 5 is damaged: the row layout is invalid");

    server.start()?;
    let error = server.connect()?.error("SELECT threesided_check('t_index')")?;
    assert_eq!(error.code(), &SqlState::INDEX_CORRUPTED);
    assert_eq!(
        error.message(),
        "index \"t_index\" is damaged at block 5: the row layout is invalid"
    );
    assert_eq!(error.hint(), Some("Please REINDEX it."));
    Ok(())
}

#[test]
fn random_damage_never_crashes_or_hangs_a_backend() -> Result<()> {
    let (mut server, file) = stopped_server()?;
    let (sound, rng) = (std::fs::read(&file)?, &mut rng(0));
    let mut reported = 0;
    for _ in 0..40 {
        change(&file, |bytes| {
            bytes[..sound.len()].copy_from_slice(&sound);
            for _ in 0..6 {
                let page = if rng.random_ratio(1, 6) {
                    1
                } else {
                    rng.random_range(1..sound.len() / PAGE)
                };
                let within = [24..200, 24..1500, 7000..PAGE][rng.random_range(0..3)].clone();
                bytes[page * PAGE + rng.random_range(within)] = rng.random();
            }
        })?;
        server.start()?;
        let mut session = server.connect()?;
        session.run(&format!("{PREFER_INDEX}; SET statement_timeout = '60s'"))?;
        let inserts = format!("BEGIN; {}; ROLLBACK", scatter(1000, 100_000));
        for statement in [
            "SELECT x, y, note FROM t",
            "SELECT x, note FROM t ORDER BY y DESC",
            "SELECT threesided_check('t_index')",
            &inserts,
        ] {
            if let Err(error) = session.client.batch_execute(statement) {
                // An entry that points beyond the table is the table's error to raise.
                // Its code then depends on what `errno` happens to hold.
                let error = error.as_db_error().expect("the backend survives");
                assert!(
                    [SqlState::INDEX_CORRUPTED, SqlState::DATA_CORRUPTED].contains(error.code())
                        || error.message().contains("(target block "),
                    "{error:?}"
                );
                reported += 1;
                session.run("ROLLBACK")?;
            }
        }
        server.stop()?;
    }
    assert!(reported > 30);
    Ok(())
}

#[test]
fn the_check_goes_by_the_content_of_a_value_and_not_by_its_form() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let mut session = server.connect()?;
    // A type like text, whose values are at first neither compressed nor given a short header.
    session.run(
        "CREATE TYPE note;
         CREATE FUNCTION note_in(cstring) RETURNS note LANGUAGE internal IMMUTABLE STRICT AS 'textin';
         CREATE FUNCTION note_out(note) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
         CREATE TYPE note (INPUT = note_in, OUTPUT = note_out, INTERNALLENGTH = VARIABLE, STORAGE = plain);
         CREATE TABLE t (x numeric, y integer, before note, n integer, after note);
         CREATE INDEX t_index ON t USING threesided (x, y) INCLUDE (before, n, after) WITH (sides = 4)",
    )?;
    let insert = |most: u32| {
        format!(
            "INSERT INTO t SELECT i / 3.0, i, repeat('ab', i % 3 * {most} / 2)::note, nullif(i % 2, 0), 'short'
             FROM generate_series(1, 30) AS i"
        )
    };
    session.run(&insert(600))?;
    // Values of 20 kB fit only when compressed.
    for storage in ["extended", "external", "main"] {
        session.run(&format!("ALTER TYPE note SET (STORAGE = {storage})"))?;
        session.run(
            "SELECT threesided_check('t_index'); ALTER TABLE t ALTER before SET STORAGE extended",
        )?;
        session.run(&insert(10_000))?;
    }
    session.run(PREFER_INDEX)?;
    session.verify("t_index", "SELECT * FROM t WHERE x > 0")?;

    session.run("SELECT threesided_check('t_index')")
}

#[test]
fn the_check_reports_a_changed_value_in_any_form() -> Result<()> {
    let (mut server, file) = stopped_server()?;
    server.start()?;
    server.connect()?.run(
        "INSERT INTO t VALUES (0, 1, 1, 'a short one'), (0, 2, 2, repeat('-', 200) || 'a long one'),
                              (0, 3, 3, 'packed' || repeat('-', 5000))",
    )?;
    server.stop()?;
    let sound = std::fs::read(&file)?;
    // The offsets from "packed" reach its first letter, the control byte before it, and the length before that.
    for (text, offset) in [
        ("a short one", 0),
        ("a long one", 0),
        ("packed", 0),
        ("packed", -1),
        ("packed", -3),
        ("packed", -5),
    ] {
        change(&file, |bytes| {
            bytes.copy_from_slice(&sound);
            let places =
                sound.windows(text.len()).enumerate().filter(|(_, it)| *it == text.as_bytes());
            places.for_each(|(at, _)| bytes[at.strict_add_signed(offset)] ^= 1);
        })?;
        server.start()?;
        let error = server.connect()?.error("SELECT threesided_check('t_index')")?;
        assert!(
            error.message().ends_with("an entry differs from its row"),
            "{text} {offset}: {error}"
        );
        server.stop()?;
    }
    Ok(())
}

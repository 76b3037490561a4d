//! What a release promises: its stored indexes keep opening, and its SQL keeps working.
//!
//! Nothing in `tests/stored` ever changes. A new format version adds files of its own, which
//! `STORE_INDEXES=1` writes.

use std::fs::{self, File};
use std::io::{Read, Write};

use anyhow::{Result, ensure};
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use threesided_harness::{Server, Session, project_file, setting};
use threesided_inspect::IndexFile;

use crate::PREFER_INDEX;

/// The name of each file, the index in it, a query for it, and what its statistics must show.
const STORED: [[&str; 4]; 14] = [
    ["v1-epst", "(x, y) WITH (fillfactor = 10)", "x > 50", "upper = 'epst' AND height = 3"],
    [
        "v1-empst",
        "(x, y) WITH (fillfactor = 10, upper = empst)",
        "x > 50",
        "auxiliary_entries > 0 AND guides > 0",
    ],
    [
        "v1-exponential",
        "(x, y) WITH (fillfactor = 10, upper = exponential, covers = low)",
        "x BETWEEN 1500 AND 1600",
        "upper = 'exponential' AND height = 3",
    ],
    ["v1-slabs", "(z, x, y) INCLUDE (name) WITH (slabs = on)", "z > 0.1 AND x > 50", "slabs = 8"],
    [
        "v1-types",
        "(name, id, span, address, day, z, y) WITH (covers = high)",
        "name > 'name 3'",
        "null_entries > 0",
    ],
    ["v2-epst", "(x, y) WITH (fillfactor = 10)", "x > 50", "height = 3"],
    [
        "v2-ranks",
        "(x, y, day DESC, x) WITH (fillfactor = 10, rank_columns = 3)",
        "x > 50",
        "height = 3",
    ],
    [
        "v2-boxes",
        "(z, x, y, day DESC) WITH (rank_columns = 2, slabs = on, sides = 4)",
        "z > 0.1 AND x > 50",
        "slabs = 10",
    ],
    [
        "v2-types",
        "((name::char(9)), (name::bytea), (name::name), (name::citext), (x::oid), y, name DESC, z, id) WITH (rank_columns = 4)",
        "x::oid > 50",
        "null_entries > 0",
    ],
    ["v3-epst", "(x, y) WITH (fillfactor = 10)", "x > 50", "height = 3 AND auxiliary_entries > 0"],
    [
        "v3-numbered-groups",
        "((x / 3), x, y)",
        "x / 3 IN (20, 32, 1500, 1501, 1502, 1503) AND x > 50",
        "null_entries > 0",
    ],
    [
        "v3-prefixes",
        "(x, ('order-2026-' || name)) INCLUDE (y) WITH (sides = 4)",
        "x > 50 AND 'order-2026-' || name BETWEEN 'order-2026-name 2' AND 'order-2026-name 4'",
        "slabs > 0",
    ],
    [
        "v3-boxes",
        "(z, x, y, day DESC) WITH (rank_columns = 2, slabs = on, sides = 4)",
        "z > 0.1 AND x > 50",
        "slabs = 10",
    ],
    [
        "v3-types",
        "(name, id, span, address, (set_masklen(inet '2001:db8::' + x, 120)), y, z, day) WITH (rank_columns = 3)",
        "name > 'name 3'",
        "null_entries > 0",
    ],
];

/// The table is unlogged, so that the index has no WAL positions of another cluster in it.
const TABLE: &str = "DROP TABLE IF EXISTS t; CREATE UNLOGGED TABLE t (
    x bigint, y float8, z numeric, name text COLLATE \"C\", id uuid, span interval, address inet, day date)";

/// The same rows get the same TIDs on every server.
fn rows(series: &str, x: &str) -> String {
    format!(
        "INSERT INTO t SELECT {x}, CASE WHEN i % 97 <> 0 THEN i * 7919 % 10007 - 5000 END, i * 31 % 1009 / 1000.0 + i % 2 * 1e-20,
             'name ' || i % 7, md5((i % 3)::text)::uuid, i % 2 * interval '1 mon', inet '10.0.0.0' + i % 2, date '2024-01-01' + i % 2
         FROM generate_series({series}) AS i"
    )
}

fn fill(session: &mut Session, index: &str, is_indexed: bool) -> Result<()> {
    let create = format!("CREATE INDEX t_index ON t USING threesided {index}");
    let mut steps =
        [TABLE.to_owned(), rows("1, 5000", "i"), create, rows("5001, 5100", "i * 37 % 5000")];
    if !is_indexed {
        steps.swap(2, 3);
    }
    session.run(&steps.join("; "))
}

/// Puts a stored file in the place of `t_index`, which `fill` creates. `fill` is told if its index is to be stored.
fn restore(
    server: &mut Server,
    name: &str,
    fill: impl FnOnce(&mut Session, bool) -> Result<()>,
) -> Result<IndexFile> {
    let stored = project_file(&format!("tests/stored/{name}.gz"));
    let is_new = setting("STORE_INDEXES", 0) == 1 && !stored.exists();
    let mut session = server.connect()?;
    fill(&mut session, is_new)?;
    let file = server.data().join(session.text("SELECT pg_relation_filepath('t_index')")?);
    server.stop()?;
    if is_new {
        let mut encoder = GzEncoder::new(File::create(&stored)?, Compression::best());
        encoder.write_all(&fs::read(&file)?)?;
        encoder.finish()?;
    }
    let mut pages = Vec::new();
    GzDecoder::new(File::open(&stored)?).read_to_end(&mut pages)?;
    fs::write(&file, pages)?;
    server.start()?;
    IndexFile::open(&file)
}

#[test]
fn a_stored_queue_keeps_its_inboxes_and_live_bounds() -> Result<()> {
    let mut server = Server::new(&["fsync = off"])?;
    let next = "SELECT x, y FROM t WHERE x > 9 ORDER BY y LIMIT 1";
    let jobs = |series| {
        format!("INSERT INTO t SELECT i * 7919 % 30011, i FROM generate_series({series}) AS i")
    };
    let file = restore(&mut server, "v2-queue", |session, _| {
        session.run(&format!(
            "CREATE UNLOGGED TABLE t (x int, y int) WITH (autovacuum_enabled = off);
             CREATE INDEX t_index ON t USING threesided (x, y); {}; ANALYZE t",
            jobs("1, 30000")
        ))?;
        session.run("DELETE FROM t WHERE y < 25000")?;
        (0..30).try_for_each(|_| session.run(next))
    })?;
    let root = file.describe(1)?.join("\n");
    ensure!(root.contains("behind an inbox") && root.contains("live from"), "{root}");

    let mut session = server.connect()?;
    for write in ["", &jobs("30001, 33000"), &jobs("-9, -1"), "VACUUM t"] {
        session.run(write)?;
        session.run(&format!("{PREFER_INDEX}; SELECT threesided_check('t_index')"))?;
        for query in [
            next,
            &next.replace("y LIMIT 1", "y DESC LIMIT 3000"),
            "SELECT y FROM t WHERE x > 9 AND y > 27000",
        ] {
            ensure!(!session.verify("t_index", query)?.is_empty());
        }
    }
    server.ensure_no_fault()
}

#[test]
fn a_stored_insert_buffer_keeps_its_waiting_and_its_moved_entries() -> Result<()> {
    let mut server = Server::new(&["fsync = off"])?;
    let scatter = |series| {
        format!(
            "INSERT INTO t SELECT i * 7919 % 60013, i * 31 % 10007 FROM generate_series({series}) AS i"
        )
    };
    // The last row is the first that finds its buffer full, and starts to move the entries.
    let file = restore(&mut server, "v3-buffers", |session, _| {
        session.run(&format!(
            "CREATE UNLOGGED TABLE t (x int, y int) WITH (autovacuum_enabled = off); {};
             CREATE INDEX t_index ON t USING threesided (x, y) WITH (fillfactor = 30); {}; ANALYZE t",
            scatter("1, 30000"),
            scatter("30001, 33847")
        ))
    })?;
    let pages = (0..file.check()?.stats.pages).map(|block| file.describe(block));
    let lines = pages.collect::<Result<Vec<_>, _>>()?.concat();
    for feature in [", behind the insert buffer", " moved", ", nested"] {
        ensure!(lines.iter().any(|line| line.ends_with(feature)), "no line ends with{feature}");
    }

    let mut session = server.connect()?;
    for write in ["", &scatter("33848, 37000"), "DELETE FROM t WHERE x % 3 = 0", "VACUUM t"] {
        session.run(write)?;
        session.run(&format!("{PREFER_INDEX}; SELECT threesided_check('t_index')"))?;
        for rest in ["", "AND y < 100", "ORDER BY y DESC LIMIT 300"] {
            let found =
                session.verify("t_index", &format!("SELECT y FROM t WHERE x > 9 {rest}"))?;
            ensure!(!found.is_empty());
        }
    }
    server.ensure_no_fault()
}

#[test]
fn every_stored_index_opens_checks_and_answers() -> Result<()> {
    let mut server = Server::new(&["fsync = off"])?;
    server.connect()?.run("CREATE EXTENSION citext")?;
    for [name, index, condition, shows] in STORED {
        restore(&mut server, name, |session, is_new| fill(session, index, is_new))?;
        let mut session = server.connect()?;
        let stats = format!(
            "SELECT entries = 5100 AND {shows} AND 'v' || format_version = left('{name}', 2) FROM threesided_stats('t_index')"
        );
        ensure!(
            session.text(&stats)? == "t",
            "{name} does not show {shows}: {}",
            session.text("SELECT * FROM threesided_stats('t_index')")?
        );
        for write in
            ["", &rows("6000, 7000", "i % 2500"), "DELETE FROM t WHERE x % 3 = 0", "VACUUM t"]
        {
            session.run(write)?;
            session.run(&format!("{PREFER_INDEX}; SELECT threesided_check('t_index')"))?;
            for rest in ["AND y > 4000", "AND y IS NULL", "AND y IS NOT NULL ORDER BY y LIMIT 30"] {
                let found = session
                    .verify("t_index", &format!("SELECT y FROM t WHERE {condition} {rest}"))?;
                ensure!(!found.is_empty(), "{name} has no rows for {rest}");
            }
            if index.starts_with("(x, y)") {
                for rest in [
                    "ORDER BY y DESC, x",
                    "AND y < -4000 ORDER BY x DESC, y",
                    "AND (x < 1550 OR y > 0) ORDER BY y, x",
                ] {
                    session.run("SET enable_sort = off")?;
                    session.verify(
                        "t_index",
                        &format!("SELECT x, y FROM t WHERE {condition} {rest} LIMIT 200"),
                    )?;
                }
            }
        }
    }
    server.ensure_no_fault()
}

/// Every object of the extension, with all that defines it.
fn objects(session: &mut Session) -> Result<Vec<String>> {
    session.rows(
        "SELECT line COLLATE \"C\" FROM (
             SELECT concat_ws(' ', o.type, o.identity, obj_description(objid, classid::regclass::name),
                              CASE o.type WHEN 'function' THEN pg_get_functiondef(objid) END)
             FROM pg_depend JOIN pg_extension AS e ON e.oid = refobjid, pg_identify_object(classid, objid, 0) AS o
             WHERE deptype = 'e' AND extname = 'threesided'
             UNION ALL
             SELECT concat_ws(' ', opfname, amopstrategy, amoppurpose, amopopr::regoperator)
             FROM pg_amop JOIN pg_opfamily AS f ON f.oid = amopfamily JOIN pg_am AS m ON m.oid = amopmethod WHERE amname = 'threesided'
             UNION ALL
             SELECT concat_ws(' ', opcname, opfname, opcintype::regtype, opcdefault)
             FROM pg_opclass JOIN pg_opfamily AS f ON f.oid = opcfamily JOIN pg_am AS m ON m.oid = opcmethod WHERE amname = 'threesided'
         ) AS objects (line) ORDER BY 1",
    )
}

fn md5(session: &mut Session, text: &str) -> Result<String> {
    Ok(session.client.query_one("SELECT md5($1::text)", &[&text])?.get(0))
}

/// A released script is never edited: a change is an update script, which PostgreSQL chains.
#[test]
fn each_release_works_with_this_library_and_updates_to_a_fresh_installation() -> Result<()> {
    /// The version, its script, and the MD5 of that and of the objects that it makes.
    const RELEASED: [[&str; 4]; 2] = [
        [
            "0.1.0",
            "threesided--0.1.0.sql",
            "d0326583bf0db22223db9245d6b98598",
            "81eb542cd28d396fc810ca4a9d66ab09",
        ],
        [
            "0.2.0",
            "threesided--0.1.0--0.2.0.sql",
            "2510bd24a1a9aa37dd78f0ec3019a48e",
            "f580c750af9d8932d3ee97dda1f6098e",
        ],
    ];
    let server = Server::new(&[])?;
    let mut session = server.connect()?;
    let fresh = objects(&mut session)?;
    for [version, script, script_md5, objects_md5] in RELEASED {
        assert_eq!(
            md5(&mut session, &fs::read_to_string(project_file("sql").join(script))?)?,
            script_md5
        );
        session.run(&format!(
            "DROP EXTENSION threesided CASCADE; CREATE EXTENSION threesided VERSION '{version}'"
        ))?;
        let released = objects(&mut session)?.join("\n");
        assert_eq!(md5(&mut session, &released)?, objects_md5);

        crate::create_table(&mut session, 20_000)?;
        for update in ["", "ALTER EXTENSION threesided UPDATE"] {
            let mut session = server.connect()?;
            session.run(&format!("{update}; {}", crate::scatter(2000, 20_000)))?;
            crate::audit(&mut session)?;
            session.verify(
                "t_index",
                "SELECT y FROM t WHERE y < 500 OR y > 9000 ORDER BY y LIMIT 20",
            )?;
            let all_functions = "SELECT entries = (SELECT count(*) FROM t)
                AND EXISTS (SELECT FROM threesided_skyline(NULL::t, 't_index', 'min', 'max'))
                AND EXISTS (SELECT FROM threesided_visible(NULL::t, 't_index', 5, 5)) FROM threesided_stats('t_index')";
            assert_eq!(session.text(all_functions)?, "t");
        }
        let installed =
            session.text("SELECT extversion FROM pg_extension WHERE extname = 'threesided'")?;
        assert_eq!(installed, env!("CARGO_PKG_VERSION"));
        assert_eq!(objects(&mut session)?, fresh);
        session.run("DROP TABLE t")?;
    }
    Ok(())
}

#[test]
fn the_pgxn_metadata_describes_this_version() -> Result<()> {
    let meta: serde_json::Value = serde_json::from_slice(&fs::read(project_file("META.json"))?)?;
    let provided = &meta["provides"]["threesided"];
    assert!([&meta, provided].iter().all(|part| part["version"] == env!("CARGO_PKG_VERSION")));
    for file in ["file", "docfile"] {
        assert!(provided[file].as_str().is_some_and(|path| project_file(path).is_file()));
    }
    Ok(())
}

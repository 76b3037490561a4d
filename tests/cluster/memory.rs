//! Operations keep within their memory settings, leak nothing, and fail cleanly without memory.

use anyhow::{Context, Result, ensure};
use postgres::error::SqlState;
use threesided_harness::{Server, Session, run, setting};

use crate::{PREFER_INDEX, audit, scatter, start};

/// The backend's private memory in kB, which counts Rust's heap as well as memory contexts.
fn memory(session: &mut Session, field: &str) -> Result<u64> {
    let status = std::fs::read_to_string(format!(
        "/proc/{}/status",
        session.text("SELECT pg_backend_pid()")?
    ))?;
    let line = status.lines().find(|line| line.starts_with(field)).context("the field exists")?;
    Ok(line.split_whitespace().nth(1).context("the field has a value")?.parse()?)
}

#[test]
fn memory_stays_flat_over_a_million_rescans_and_ten_thousand_errors() -> Result<()> {
    let (server, mut session) = start(&[], 20_000)?;
    session.run(
        "CREATE TABLE priced AS SELECT (id % 5)::text AS shop, x, y::numeric FROM t;
         CREATE INDEX priced_index ON priced USING threesided (shop, x, y)",
    )?;
    let rescans = |count: u32| {
        format!(
            "SELECT count(y) FROM (SELECT generate_series(1, {count}) AS i) AS s, LATERAL (
                 SELECT y FROM priced WHERE shop = ANY (ARRAY['1', '2']) AND x BETWEEN i % 19000 AND i % 19000 + 9 AND y >= 0 ORDER BY y LIMIT 1) AS top"
        )
    };
    let errors = |count: u32| {
        format!(
            "DO $$ BEGIN FOR i IN 1..{count} LOOP
                 BEGIN PERFORM 1 / (y - y) FROM t WHERE x > 5 ORDER BY y LIMIT 5; EXCEPTION WHEN division_by_zero THEN END;
                 BEGIN PERFORM 1 / (y - y) FROM threesided_skyline(NULL::t, 't_index', 'min', 'min'); EXCEPTION WHEN division_by_zero THEN END;
             END LOOP; END $$"
        )
    };
    assert!(session.plan(&rescans(1))?.uses("priced_index"));
    session.run(&format!("{}; {}", rescans(1000), errors(100)))?;
    let before = memory(&mut session, "RssAnon")?;
    // The peak counts shared buffers too, but all of these have been touched by now.
    session.run(&rescans(20_000))?;
    let peak = memory(&mut session, "VmHWM")?;
    assert_eq!(session.text(&rescans(1_000_000))?, "1000000");
    assert!(memory(&mut session, "VmHWM")? < peak + 2000);
    session.run(&errors(10_000))?;
    assert!(memory(&mut session, "RssAnon")? < before + 4000);
    server.ensure_no_fault()
}

#[test]
fn scans_and_builds_keep_within_their_memory() -> Result<()> {
    let (server, _) =
        start(&["shared_buffers = 2MB", "max_parallel_maintenance_workers = 0"], 2_000_000)?;
    let mut session = server.connect()?;
    session.run(PREFER_INDEX)?;
    session.verify("t_index", "SELECT y FROM t WHERE x < 9 ORDER BY y")?;
    let before = memory(&mut session, "VmHWM")?;
    session.run("BEGIN; DECLARE c CURSOR FOR SELECT y FROM t ORDER BY y; FETCH 1000 c; DECLARE d CURSOR FOR SELECT y FROM t; MOVE ALL d; COMMIT")?;
    assert!(memory(&mut session, "VmHWM")? < before + 5000);
    session.run("SET maintenance_work_mem = '16MB'; CREATE INDEX ON t USING threesided (y, x)")?;
    let grown = memory(&mut session, "VmHWM")? - before;
    assert!(grown < 16 * 1024 + 5000, "{grown} kB");
    Ok(())
}

/// With so few shared buffers, the peak is nearly all private memory.
const SMALL_SERVER: [&str; 3] =
    ["shared_buffers = 1MB", "max_parallel_workers_per_gather = 0", "work_mem = 1MB"];

/// The query's one row, and by how many kB it raises the peak of a new backend. `warm_up` must run
/// the same code, on few rows.
fn peak_growth(server: &Server, warm_up: &str, sql: &str) -> Result<(String, u64)> {
    let mut session = server.connect()?;
    session.run(&format!(
        "{PREFER_INDEX}; SELECT count(*) FROM generate_series(1, 50000); {warm_up}"
    ))?;
    let before = memory(&mut session, "VmHWM")?;
    let row = session.text(sql)?;
    let grown = memory(&mut session, "VmHWM")? - before;
    eprintln!("{grown} kB for: {sql}");
    Ok((row, grown))
}

/// `MEMORY_ROWS` sets the size.
#[test]
fn ordered_scans_and_skylines_keep_within_work_mem() -> Result<()> {
    let rows = setting("MEMORY_ROWS", 1_000_000);
    let (server, mut session) = start(&SMALL_SERVER, rows as u32)?;
    session.run(&format!(
        "CREATE TABLE steps AS SELECT (i % 1000)::text AS shop, i AS x, -i AS y, 0 AS flat, NULL::integer AS unknown
             FROM generate_series(1, {rows}) AS i;
         CREATE INDEX stairs ON steps USING threesided (shop, x, y);
         CREATE INDEX ties ON steps USING threesided (flat, flat);
         CREATE INDEX unknowns ON steps USING threesided (shop, x, unknown)"
    ))?;
    session.run("VACUUM ANALYZE steps")?;
    let digest = |from: &str| {
        format!(
            "SELECT count(*), sum(hashint8(n * x)) FROM (SELECT row_number() OVER () AS n, x FROM ({from}) AS ordered) AS numbered"
        )
    };
    for (index, from) in [
        ("t_index", "SELECT x FROM t ORDER BY y, x"),
        ("t_index", "SELECT x FROM t WHERE x > 1000 AND y < 900000 ORDER BY y DESC, x DESC"),
        ("unknowns", "SELECT x FROM steps ORDER BY unknown, x"),
    ] {
        let sql = digest(from);
        let (found, grown) = peak_growth(&server, &digest(&format!("{from} LIMIT 2000")), &sql)?;
        assert!(grown < 1024 + 1024, "{grown} kB for: {from}");
        assert!(!session.plan(&sql)?.has("Sort"));
        assert_eq!([found], session.verify(index, &sql)?[..]);
    }
    for limit in [rows / 50, rows / 5, rows] {
        let pages =
            session.index_pages("t_index", &format!("SELECT x FROM t ORDER BY y LIMIT {limit}"))?;
        assert!(pages <= 12 + limit / 40, "{pages} pages for {limit} rows");
    }
    for index in ["stairs", "ties"] {
        let skyline = |bound: &str| {
            format!(
                "SELECT count(*), sum(x) FROM threesided_skyline(NULL::steps, '{index}', 'min', 'min', x_to => {bound})"
            )
        };
        let (found, grown) = peak_growth(&server, &skyline("-1"), &skyline("NULL"))?;
        assert!(grown < 1024 + 1024, "{grown} kB for the skyline of {index}");
        assert_eq!(found, session.text("SELECT count(*), sum(x) FROM steps")?);
    }

    // A scan that has files open can be abandoned, started again, and outlive a savepoint.
    let long = "SELECT x, y FROM t ORDER BY y, x";
    session.run(&format!(
        "BEGIN; DECLARE c CURSOR FOR {long}; SAVEPOINT s; MOVE 100000 c; ROLLBACK TO s"
    ))?;
    let next = session.rows("FETCH 3 c")?;
    assert_eq!(session.error("SELECT 1 / 0")?.code(), &SqlState::DIVISION_BY_ZERO);
    session.run("ROLLBACK")?;
    assert_eq!(next, session.verify("t_index", &format!("{long} OFFSET 100000 LIMIT 3"))?);
    session.verify("t_index", "SELECT * FROM generate_series(1, 2) AS n, LATERAL (SELECT x FROM t WHERE x > n ORDER BY y, x OFFSET 100000 LIMIT 1) AS s ORDER BY n")?;
    assert_eq!(session.text("SELECT count(*) FROM pg_ls_tmpdir()")?, "0");
    session.run("SET temp_file_limit = 0")?;
    assert_eq!(session.error(&digest(long))?.code(), &SqlState::CONFIGURATION_LIMIT_EXCEEDED);
    server.ensure_no_fault()
}

#[test]
fn a_build_of_long_entries_with_all_its_copies_keeps_within_maintenance_work_mem() -> Result<()> {
    let (server, mut session) = start(&SMALL_SERVER, 0)?;
    session.run(
        "CREATE TABLE long AS SELECT i % 997 AS z, i AS x, hashint4(i) AS y, md5(i::text) || filler AS note
             FROM generate_series(1, 20000) AS i, (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 45) AS n) AS s (filler);
         CREATE TABLE short AS TABLE long LIMIT 20",
    )?;
    let build = |table: &str| {
        format!(
            "SET maintenance_work_mem = '1MB'; SET max_parallel_maintenance_workers = 0;
             CREATE INDEX {table}_index ON {table} USING threesided (z, x, y) INCLUDE (note) WITH (slabs = on, sides = 4); SELECT 1"
        )
    };
    let (_, grown) = peak_growth(&server, &build("short"), &build("long"))?;
    assert!(grown < 1024 + 4096, "{grown} kB");
    session.run("SELECT threesided_check('long_index')")
}

#[test]
fn an_or_of_64_arms_keeps_within_work_mem() -> Result<()> {
    let (server, mut session) = start(&SMALL_SERVER, 400_000)?;
    let arm =
        |nth: u32| format!("x BETWEEN {} AND {} AND y > {nth}", nth * 6000, nth * 6000 + 5000);
    let arms = (0..64).map(arm).collect::<Vec<_>>().join(" OR ");
    for (order, term) in [("", "x"), ("ORDER BY y, x", "n * x"), ("ORDER BY x DESC", "n * x")] {
        let from = format!("SELECT x FROM t WHERE {arms} {order}");
        let digest = |from: &str| {
            format!(
                "SELECT count(*), sum(hashint8({term})) FROM (SELECT row_number() OVER () AS n, x FROM ({from}) AS s) AS s"
            )
        };
        // Planning so long a query takes memory too, which is not the scan's.
        let sql = digest(&from);
        let warm_up = format!("EXPLAIN {sql}; SELECT x FROM t WHERE x < 9 OR y < 9 {order}");
        let (found, grown) = peak_growth(&server, &warm_up, &sql)?;
        assert!(grown < 1024 + 1024, "{grown} kB for: {order}");
        assert!(!session.plan(&sql)?.has("Sort"));
        assert_eq!([found], session.verify("t_index", &sql)?[..]);
    }
    let top = format!("SELECT x FROM t WHERE {arms} ORDER BY y, x LIMIT 10");
    session.verify("t_index", &top)?;
    let pages = session.index_pages("t_index", &top)?;
    assert!(pages <= 64 * 12, "{pages} pages");
    server.ensure_no_fault()
}

#[test]
fn a_long_array_takes_no_more_memory_than_under_a_btree() -> Result<()> {
    let (server, mut session) = start(&SMALL_SERVER, 0)?;
    session.run(
        "CREATE TABLE ours AS SELECT i::bigint AS a, i::bigint AS b, i::text AS name, i % 7 AS y FROM generate_series(1, 50000) AS i;
         CREATE TABLE theirs AS TABLE ours;
         CREATE INDEX ON ours USING threesided (a, y); CREATE INDEX ON ours USING threesided (b, y, y);
         CREATE INDEX ON ours USING threesided (name, y, y);
         CREATE INDEX ON theirs (a); CREATE INDEX ON theirs (b); CREATE INDEX ON theirs (name); ANALYZE",
    )?;
    for (column, value) in [("a", "i"), ("b", "i"), ("name", "i::text")] {
        let sql = |table: &str, len: u32| {
            format!(
                "SELECT count(*) FROM {table} WHERE {column} = ANY (ARRAY(SELECT {value} FROM (SELECT generate_series({len}::bigint * 3, 1, -3) AS i) AS s))"
            )
        };
        assert!(session.plan(&sql("ours", 9))?.outline().contains(&format!("ours_{column}_")));
        let [ours, theirs] = ["ours", "theirs"]
            .map(|table| peak_growth(&server, &sql(table, 9), &sql(table, 2_000_000)));
        let (ours, theirs) = (ours?, theirs?);
        assert_eq!((&ours.0[..], &theirs.0[..]), ("16666", "16666"));
        assert!(ours.1 < theirs.1 + theirs.1 / 5, "{ours:?} and {theirs:?} for {column}");
    }
    Ok(())
}

/// Each statement runs in a new backend that may grow by less and less, down to nothing.
#[test]
fn running_out_of_memory_is_an_error_in_every_operation() -> Result<()> {
    let settings =
        ["maintenance_work_mem = 1GB", "work_mem = 1GB", "max_parallel_maintenance_workers = 0"];
    let (server, mut session) = start(&settings, 200_000)?;
    session.run(
        "CREATE INDEX named ON t USING threesided ((id::text), x, y) WITH (slabs = on, upper = empst);
         CREATE INDEX ties ON t USING threesided ((id * 0), (x * 0))",
    )?;
    let statements = [
        "CREATE INDEX ON t USING threesided (y, x)",
        "CREATE INDEX ON t USING threesided ((id::text), x, y) WITH (slabs = on)",
        "CREATE INDEX ON t USING threesided (x, y, id) WITH (sides = 4, rank_columns = 2)",
        "SELECT threesided_check('t_index')",
        "SELECT threesided_check('named')",
        &scatter(6000, 3000),
        "SELECT count(*) FROM (SELECT x FROM t ORDER BY y) AS ordered",
        "SELECT count(*) FROM t WHERE x = ANY (ARRAY(SELECT generate_series(1, 300000))) AND y >= 0",
        "SELECT count(*) FROM t WHERE id::text = repeat('long', 500000) AND x > 0",
        "SELECT count(*) FROM threesided_skyline(NULL::t, 'ties', 'min', 'min')",
        "VACUUM (INDEX_CLEANUP ON, PARALLEL 0) t",
    ];
    for statement in statements {
        let mut failures = 0;
        for spare_kb in [0, 200, 600, 1500, 3000, 6000, 12_000] {
            let is_vacuum = statement.starts_with("VACUUM");
            let mut limited = server.connect()?;
            // The stack cannot grow under the limit either, which PostgreSQL itself does not survive.
            limited.run(&format!(
                "{PREFER_INDEX}; SELECT {}1{} FROM t WHERE x = 1",
                "abs(".repeat(600),
                ")".repeat(600)
            ))?;
            match is_vacuum {
                true => {
                    session.run(&format!("DELETE FROM t WHERE hashint4(x + {spare_kb}) % 5 = 0"))?
                }
                false => limited.run("BEGIN")?,
            }
            if is_vacuum {
                limited.run("SET maintenance_work_mem = '1MB'")?;
            }
            let (backend, size) =
                (limited.text("SELECT pg_backend_pid()")?, memory(&mut limited, "VmSize")?);
            let limit = format!("--as={}:", (size + spare_kb) * 1024);
            run(server
                .installation
                .server_program("/usr/bin/prlimit")
                .args(["--pid", &backend, &limit]))?;
            if let Err(error) = limited.client.batch_execute(statement) {
                ensure!(
                    error.code() == Some(&SqlState::OUT_OF_MEMORY),
                    "{error:?} with {spare_kb} kB for: {statement}\n{}",
                    server.log()
                );
                failures += 1;
            }
            run(server.installation.server_program("/usr/bin/prlimit").args([
                "--pid",
                &backend,
                "--as=unlimited:",
            ]))?;
            limited.run("ROLLBACK")?;
            limited.verify("t_index", "SELECT x FROM t WHERE x < 9 ORDER BY y, x")?;
        }
        assert!(failures > 0, "no limit was low enough for: {statement}");
    }
    session.run("SELECT threesided_check('named')")?;
    audit(&mut session)?;
    server.ensure_no_fault()
}

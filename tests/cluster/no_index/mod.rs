//! The plans that need no index. Their answers on random data are checked in [`crate::differential`].

mod moving_extremes;
mod range_joins;
mod skylines;

use anyhow::Result;
use threesided_harness::{Server, Session};

use crate::PRELOADED;
use crate::plans::{figure, plan_of, refute, start_with};

const RANGE_JOIN: &str = "threesided range join";

fn start(setup: &str) -> Result<(Server, Session)> {
    start_with(&[PRELOADED], setup)
}

#[test]
fn they_need_the_library_preloaded_and_the_extension_installed() -> Result<()> {
    const TABLE: &str =
        "CREATE TABLE t AS SELECT i AS x, i + 3 AS y FROM generate_series(1, 3000) AS i; ANALYZE t";
    let queries = [
        (RANGE_JOIN, "SELECT * FROM t AS a JOIN t AS b ON b.x BETWEEN a.x AND a.y"),
        (
            RANGE_JOIN,
            "SELECT * FROM t AS a WHERE NOT EXISTS (SELECT FROM t AS b WHERE b.x > a.x AND b.y > a.y)",
        ),
        ("threesided_extreme", "SELECT max(y) OVER (ORDER BY x ROWS 5 PRECEDING) FROM t"),
    ];
    let offered = |session: &mut Session| -> Result<Vec<bool>> {
        queries.iter().map(|(sign, query)| Ok(plan_of(session, query)?.contains(sign))).collect()
    };
    let (server, mut loaded_late) = start_with(&[], TABLE)?;
    loaded_late
        .run("CREATE TABLE other (x int, y int); CREATE INDEX ON other USING threesided (x, y)")?;
    loaded_late.run("SET session_preload_libraries = 'threesided'")?;
    assert_eq!(offered(&mut loaded_late)?, [false; 3]);

    loaded_late.run(
        "ALTER ROLE postgres SET session_preload_libraries = 'plpgsql', '$libdir/threesided'",
    )?;
    let preloaded = &mut server.connect()?;
    assert_eq!(offered(preloaded)?, [true; 3]);
    preloaded.run("SET threesided.enable_planner_hook = off")?;
    assert_eq!(offered(preloaded)?, [false; 3]);
    preloaded.run("RESET ALL; SET threesided.enable_range_join = off; SET threesided.enable_moving_extreme = off")?;
    assert_eq!(offered(preloaded)?, [false, true, false]);
    preloaded.run("SET threesided.enable_skyline_join = off")?;
    assert_eq!(offered(preloaded)?, [false; 3]);

    preloaded.run(&format!("RESET ALL; PREPARE kept AS {}; EXECUTE kept", queries[2].1))?;
    preloaded.run("DROP EXTENSION threesided CASCADE; EXECUTE kept")?;
    assert_eq!(offered(preloaded)?, [false; 3]);
    preloaded.run("CREATE EXTENSION threesided VERSION '0.2.0'")?;
    assert_eq!(offered(preloaded)?, [true, true, false]);
    preloaded.run("ALTER EXTENSION threesided UPDATE; CREATE SCHEMA hidden; ALTER EXTENSION threesided SET SCHEMA hidden")?;
    assert_eq!(offered(preloaded)?, [true; 3]);
    server.ensure_no_fault()
}

//! `make demo`: the same queries under a B-tree and under threesided.

use std::path::Path;

use anyhow::Result;
use threesided_harness::{Server, Session};

use crate::measure::time;
use crate::tables::load_flights;

struct Scene {
    table: &'static str,
    columns: &'static str,
    queries: [&'static str; 6],
    /// It is run with no index, without and with the range join.
    join: &'static str,
}

const READINGS: Scene = Scene {
    table: "readings",
    columns: "time, score",
    queries: [
        "SELECT * FROM readings WHERE time BETWEEN '2025-01-03' AND '2025-01-12' AND score <= 0.0001",
        "SELECT * FROM readings WHERE time BETWEEN '2025-01-03' AND '2025-01-12' AND score >= 0.9999",
        "SELECT * FROM readings WHERE time BETWEEN '2025-01-03' AND '2025-01-12' ORDER BY score DESC LIMIT 10",
        "SELECT min(score), max(score) FROM readings WHERE time > '2025-01-17'",
        "SELECT date_trunc('day', time), min(score), max(score) FROM readings GROUP BY 1 ORDER BY 1",
        "SELECT date_trunc('day', time), count(*), round(avg(score)::numeric, 6) FROM readings GROUP BY 1 ORDER BY 1",
    ],
    join: "SELECT count(*) FROM (SELECT time FROM readings WHERE score < 0.002) AS low
    JOIN (SELECT time FROM readings WHERE score > 0.998) AS high ON low.time BETWEEN high.time AND high.time + interval '5 minutes'",
};

const FLIGHTS: Scene = Scene {
    table: "flights",
    columns: "departure, dep_delay",
    queries: [
        "SELECT * FROM flights WHERE departure BETWEEN '2013-06-01' AND '2013-09-01' AND dep_delay >= 420",
        "SELECT * FROM flights WHERE departure BETWEEN '2013-06-01' AND '2013-09-01' AND dep_delay <= -18",
        "SELECT * FROM flights WHERE departure BETWEEN '2013-06-01' AND '2013-09-01' ORDER BY dep_delay DESC NULLS LAST, departure DESC LIMIT 10",
        "SELECT min(dep_delay), max(dep_delay) FROM flights WHERE departure > '2013-10-01'",
        "SELECT date_trunc('week', departure AT TIME ZONE 'America/New_York'), max(dep_delay) FROM flights GROUP BY 1 ORDER BY 1",
        "SELECT date_trunc('month', departure AT TIME ZONE 'America/New_York'), count(*), avg(dep_delay) FROM flights GROUP BY 1 ORDER BY 1",
    ],
    join: "SELECT count(*) FROM flights AS late JOIN flights AS early
    ON early.departure BETWEEN late.departure AND late.departure + late.dep_delay * interval '1 minute' WHERE late.dep_delay > 180 AND early.dep_delay < -12",
};

pub fn run(flights: Option<&Path>) -> Result<()> {
    let server = Server::new(&[
        "fsync = off",
        "shared_buffers = 512MB",
        "max_parallel_workers_per_gather = 0",
        "session_preload_libraries = 'threesided'",
    ])?;
    let session = &mut server.connect()?;
    let scene = match flights {
        Some(csv) => load_flights(session, csv, FLIGHTS.table).map(|()| FLIGHTS)?,
        None => {
            session.run(
                "CREATE TABLE readings AS
                 SELECT i % 50 AS sensor, timestamptz '2025-01-01' + i * interval '1 second' AS time, random() AS score
                 FROM generate_series(1, 2000000) AS i",
            )?;
            session.run("VACUUM ANALYZE readings").map(|()| READINGS)?
        }
    };
    println!(
        "\n{} has {} rows.\n",
        scene.table,
        session.text(&format!("SELECT count(*) FROM {}", scene.table))?
    );
    let reports =
        [try_method(session, &scene, "btree")?, try_method(session, &scene, "threesided")?];
    for (at, query) in scene.queries.iter().enumerate() {
        println!("\n{query};\n{}\n{}", reports[0][at], reports[1][at]);
    }
    println!("\nWith no index:\n{};", scene.join);
    for (name, setting) in [("PostgreSQL", "off"), ("threesided", "on")] {
        session.run(&format!("SET threesided.enable_range_join = {setting}"))?;
        let rows = session.compare(scene.join)?.len();
        println!("{}", report(session, name, rows, scene.join)?);
    }
    println!(
        "\nEach answer was the same as a sequential scan's. Pages are those of index and table together."
    );
    Ok(())
}

/// A line for each query.
fn try_method(session: &mut Session, scene: &Scene, method: &str) -> Result<Vec<String>> {
    let create =
        format!("CREATE INDEX by_{method} ON {} USING {method} ({})", scene.table, scene.columns);
    session.run(&create)?;
    println!(
        "{create};  -- {}",
        session.text(&format!("SELECT pg_size_pretty(pg_relation_size('by_{method}'))"))?
    );
    let mut lines = Vec::new();
    for query in scene.queries {
        let rows = if method == "threesided" {
            session.verify("by_threesided", query)?
        } else {
            session.compare(query)?
        };
        lines.push(report(session, method, rows.len(), query)?);
    }
    session.run(&format!("DROP INDEX by_{method}")).map(|()| lines)
}

fn report(session: &mut Session, name: &str, rows: usize, query: &str) -> Result<String> {
    let plan = time(session, query)?;
    Ok(format!(
        "  {name:<11}{rows:>5} rows {:>7} pages {:>9.3} ms  {}",
        plan.buffers(),
        plan.execution_ms(),
        plan.outline()
    ))
}

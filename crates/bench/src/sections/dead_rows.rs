//! A queue's fetch behind the jobs that it has finished, before VACUUM.

use anyhow::Result;

use super::Bench;
use crate::contender::THREESIDED;

const FETCH: &str =
    "SELECT * FROM queue WHERE due <= now() ORDER BY rank, due LIMIT 1 FOR UPDATE SKIP LOCKED";
const RUNS: usize = 31;

pub fn run(bench: &mut Bench) -> Result<()> {
    let indexes = [
        (THREESIDED.name, "threesided (due, rank) WITH (covers = low)"),
        ("B-tree", "btree (rank, due)"),
    ];
    for (name, definition) in indexes {
        let session = &mut bench.session;
        session.run(&format!(
            "SELECT setseed(0);
             CREATE TABLE queue AS SELECT n % 3 AS rank, now() - random() * interval '1 day' AS due FROM generate_series(1, 70000) AS n;
             CREATE INDEX queue_index ON queue USING {definition};
             ANALYZE queue"
        ))?;
        session.run("DELETE FROM queue WHERE rank = 0 AND due < now() - interval '10 hours'")?;
        session.verify("queue_index", FETCH)?;
        let runs: Result<Vec<_>> = (0..RUNS).map(|_| session.analyze(FETCH)).collect();
        session.run("DROP TABLE queue")?;
        bench.results.add_runs(["dead rows", "13,600 finished", "the next job", name], &runs?);
    }
    Ok(())
}

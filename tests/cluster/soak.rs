//! Writers, readers and VACUUM at once, on a primary that keeps crashing and on its standby.
//!
//! `SOAK_SECONDS` and `SOAK_CRASHES` are both minimums. `make soak` raises them.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Error, Result, ensure};
use postgres::error::SqlState;
use rand::Rng as _;
use threesided_harness::{Server, Session, setting};
use threesided_model::{Rng, rng};

use crate::PREFER_INDEX;
use crate::random_sql::pick;

/// Most have wide entries, so that they are tall, and split and rebuild all the time. Each
/// has its own copy of x, by which a query chooses it.
const TABLE: &str = "
    CREATE SEQUENCE clock;
    CREATE TABLE t (id bigserial, tenant integer, x bigint, y integer, padding text, touched integer,
                    z integer DEFAULT random() * 1000, x_empst bigint GENERATED ALWAYS AS (x) STORED,
                    x_exponential bigint GENERATED ALWAYS AS (x) STORED, x_slabs bigint GENERATED ALWAYS AS (x) STORED,
                    x_ranked bigint GENERATED ALWAYS AS (x) STORED, x_boxes bigint GENERATED ALWAYS AS (x) STORED)
        WITH (fillfactor = 80);
    CREATE INDEX plain ON t USING threesided (x, y);
    CREATE INDEX by_tenant ON t USING threesided (tenant, x, y) INCLUDE (id, padding);
    CREATE INDEX empst ON t USING threesided (x_empst, y) INCLUDE (padding) WITH (upper = empst);
    CREATE INDEX exponential ON t USING threesided (x_exponential, y) INCLUDE (padding) WITH (upper = exponential);
    CREATE INDEX slabs ON t USING threesided (z, x_slabs, y) WITH (slabs = on);
    CREATE INDEX boxes ON t USING threesided (x_boxes, y) WITH (sides = 4);
    CREATE INDEX ranked ON t USING threesided (tenant, x_ranked, y, z DESC, id) INCLUDE (padding) WITH (rank_columns = 3)";

const INDEXES: [&str; 7] =
    ["boxes", "plain", "by_tenant", "empst", "exponential", "slabs", "ranked"];

/// About how many rows the table keeps.
const WINDOW: u32 = 15_000;

type Job = fn(&mut Session, &mut Rng) -> Result<()>;

fn write(session: &mut Session, rng: &mut Rng) -> Result<()> {
    // Each record carries a page image for the consistency check, and replay has to keep up.
    std::thread::sleep(Duration::from_millis(rng.random_range(0..30)));
    let now = "(SELECT last_value FROM clock)";
    let x = pick(
        rng,
        &["nextval('clock')", "nextval('clock')", "nextval('clock') - (random() * 12000)::int"],
    );
    let y = pick(
        rng,
        &[
            "random() * 100000",
            "random() * 100000",
            "currval('clock') % 1000000",
            "nullif((random() * 3)::int, 0)",
        ],
    );
    let insert = format!(
        "INSERT INTO t (tenant, x, y, padding) SELECT random() * 5, {x}, {y}, repeat('p', (random() * 400)::int) FROM generate_series(1, {})",
        rng.random_range(1..60)
    );
    let claim = |which: &str| {
        format!("ctid = ANY (ARRAY(SELECT ctid FROM t WHERE {which} FOR UPDATE SKIP LOCKED))")
    };
    let some = claim(&format!(
        "x > {now} - {} ORDER BY y {} LIMIT 15",
        rng.random_range(0..WINDOW),
        pick(rng, &["", "DESC"])
    ));
    session.run(&match rng.random_range(0..13) {
        0 => format!("BEGIN; {insert}; ROLLBACK"),
        1 | 2 => format!("DELETE FROM t WHERE {some}"),
        3 => format!("DELETE FROM t WHERE {}", claim(&format!("x < {now} - {WINDOW} LIMIT 2000"))),
        4 => format!("UPDATE t SET y = random() * 100000 WHERE {some}"),
        5 => format!("UPDATE t SET touched = 1 WHERE {some}"),
        // This leaves sparse pages for VACUUM to merge.
        6 if rng.random_ratio(1, 8) => {
            let from = format!("{now} - {}", rng.random_range(0..WINDOW));
            let thinned = format!("x BETWEEN {from} AND {from} + 1500 AND id % 8 <> 0");
            format!("DELETE FROM t WHERE {}", claim(&thinned))
        }
        _ => insert,
    })
}

/// The entries that VACUUM has found waiting in the insert buffers of one index.
static SEEN_WAITING: AtomicU64 = AtomicU64::new(0);

fn vacuum(session: &mut Session, _: &mut Rng) -> Result<()> {
    let waiting = session.number("SELECT auxiliary_entries FROM threesided_stats('by_tenant')")?;
    SEEN_WAITING.fetch_add(waiting, Relaxed);
    session.run("VACUUM (ANALYZE, INDEX_CLEANUP ON) t")?;
    session.run("SELECT pg_sleep(0.3)")
}

fn check(session: &mut Session, rng: &mut Rng) -> Result<()> {
    session.run(&format!("SELECT threesided_check('{}'), pg_sleep(0.2)", pick(rng, &INDEXES)))
}

/// A query in an order that is more than y and x, or under an OR.
fn sorted_query(from: i64, rng: &mut Rng) -> String {
    let query = pick(
        rng,
        &[
            "id FROM t WHERE x_ranked >= # ORDER BY y, z DESC, id",
            "id, touched FROM t WHERE x_ranked >= # AND tenant = 3 ORDER BY y DESC, z, id DESC",
            "id FROM t WHERE x_ranked >= # ORDER BY tenant DESC, y, z DESC, id",
            "id FROM t WHERE x_ranked >= # OR tenant = 1 AND y IS NULL ORDER BY y DESC, z, id DESC",
            "id FROM t WHERE x_ranked >= # AND (y > 2 OR y = 2 AND z < 500) ORDER BY y, z DESC, id",
            "x, y FROM t WHERE x >= # AND y < 9000 ORDER BY y DESC, x",
            "x FROM t WHERE x >= # AND y > 90000 ORDER BY x DESC",
            "tenant, min(y), max(y), max(x) FROM t WHERE x >= # GROUP BY 1 ORDER BY 1",
            "count(*) FROM t WHERE x >= # AND y < 50000 ORDER BY 1",
        ],
    );
    format!("SELECT {} LIMIT 900", query.replace('#', &from.to_string()))
}

/// Compares a cursor that pauses, and a skyline, with sequential scans in one snapshot.
fn read(session: &mut Session, rng: &mut Rng) -> Result<()> {
    std::thread::sleep(Duration::from_millis(50));
    session.run("BEGIN ISOLATION LEVEL REPEATABLE READ")?;
    let from = session.number::<i64>("SELECT last_value FROM clock")?
        - rng.random_range(0..2 * i64::from(WINDOW));
    let (columns, group, x) = pick(
        rng,
        &[
            ("y", "true", "x"),
            ("tenant, y", "tenant = 2", "x"),
            ("tenant, y", "tenant IN (0, 4)", "x"),
            ("y", "true", "x_empst"),
            ("y", "true", "x_exponential"),
            ("y", "y BETWEEN 2 AND 96000", "x_boxes"),
            ("y", "y BETWEEN 40000 AND 41000", "x_boxes"),
            ("z, y", "z BETWEEN 100 AND 900", "x_slabs"),
        ],
    );
    let rest = pick(
        rng,
        &[
            "AND y <= 3000",
            "AND y >= 95000",
            "AND y IS NULL",
            "ORDER BY y, # LIMIT 900",
            "ORDER BY y DESC, # DESC LIMIT 900",
        ],
    )
    .replace('#', x);
    let columns = if rest.contains("ORDER") {
        format!("{x}, y")
    } else {
        pick(rng, &[format!("{x}, {columns}"), "id, touched".to_owned()])
    };
    let query = match rng.random_ratio(1, 3) {
        true => sorted_query(from, rng),
        false => format!("SELECT {columns} FROM t WHERE {group} AND {x} >= {from} {rest}"),
    };
    let plan = session.plan(&query)?;
    ensure!(INDEXES.iter().any(|index| plan.uses(index)), "no index is used by: {query}");

    let mut found = session.rows(&format!(
        "DECLARE paused CURSOR FOR {query}; FETCH {} FROM paused",
        rng.random_range(1..200)
    ))?;
    std::thread::sleep(Duration::from_millis(pick(rng, &[0, 0, 20, 400])));
    found.extend(session.rows("FETCH ALL FROM paused")?);
    let mut expected = session.rows_without_index(&query)?;
    if !query.contains("ORDER") {
        found.sort_unstable();
        expected.sort_unstable();
    }
    ensure!(found == expected, "{} rows for {} from: {query}", found.len(), expected.len());

    let found = session.rows(&format!("SELECT DISTINCT x, y FROM threesided_skyline(NULL::t, 'plain', 'min', 'max', x_from => {from}) ORDER BY x"))?;
    let expected = session.rows_without_index(&format!(
        "SELECT x, y FROM (SELECT x, y, max(y) OVER (ORDER BY x ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
         FROM (SELECT x, max(y) AS y FROM t WHERE x >= {from} AND y IS NOT NULL GROUP BY x) AS best) AS s WHERE y > before OR before IS NULL ORDER BY x"
    ))?;
    ensure!(found == expected, "the skyline from {from} is {found:?}, not {expected:?}");
    session.run("COMMIT")
}

/// A lost connection, or a query that replay had to cancel.
fn is_expected(error: &Error) -> bool {
    use SqlState as S;
    let excused = [
        S::CRASH_SHUTDOWN,
        S::ADMIN_SHUTDOWN,
        S::CANNOT_CONNECT_NOW,
        S::T_R_SERIALIZATION_FAILURE,
        S::T_R_DEADLOCK_DETECTED,
    ];
    error
        .downcast_ref::<postgres::Error>()
        .is_some_and(|error| error.code().is_none_or(|code| excused.contains(code)))
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    /// Set while the standby catches up, which it might never do under full load.
    paused: AtomicBool,
    failures: Mutex<Vec<Error>>,
}

fn repeat(job: Job, socket: &Path, seed: u64, done: &AtomicU64, shared: &Shared) {
    let rng = &mut rng(seed);
    while !shared.stop.load(Relaxed) {
        let result = Session::open(socket, "postgres").and_then(|mut session| {
            session.run(PREFER_INDEX)?;
            while !shared.stop.load(Relaxed) {
                if shared.paused.load(Relaxed) {
                    std::thread::sleep(Duration::from_millis(20));
                    continue;
                }
                job(&mut session, rng)?;
                done.fetch_add(1, Relaxed);
            }
            Ok(())
        });
        match result {
            Err(error) if !is_expected(&error) => {
                return shared.failures.lock().unwrap().push(error);
            }
            _ => std::thread::sleep(Duration::from_millis(30)),
        }
    }
}

/// A crash would also end a deadlock, so every worker must be seen to move between crashes.
fn await_progress(counts: &[AtomicU64], shared: &Shared) -> Result<()> {
    let (before, started): (Vec<_>, _) =
        (counts.iter().map(|count| count.load(Relaxed)).collect(), Instant::now());
    while let Some(stuck) =
        counts.iter().zip(&before).position(|(count, &before)| count.load(Relaxed) == before)
    {
        if let Some(failure) = shared.failures.lock().unwrap().pop() {
            return Err(failure);
        }
        ensure!(started.elapsed() < Duration::from_secs(180), "worker {stuck} hangs");
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}

fn crash_repeatedly(
    primary: &mut Server,
    standby: &mut Server,
    counts: &[AtomicU64],
    shared: &Shared,
) -> Result<u64> {
    let (seconds, wanted) = (setting("SOAK_SECONDS", 40), setting("SOAK_CRASHES", 6));
    let (started, rng) = (Instant::now(), &mut rng(0));
    let mut crashes = 0;
    while crashes < wanted || started.elapsed().as_secs() < seconds {
        await_progress(counts, shared)?;
        shared.paused.store(true, Relaxed);
        standby.catch_up(&mut primary.connect()?)?;
        shared.paused.store(false, Relaxed);
        std::thread::sleep(Duration::from_millis(rng.random_range(100..1200)));
        if crashes % 3 == 0 {
            primary.kill_backend()?;
        } else {
            primary.crash_and_recover()?;
        }
        crashes += 1;
        if crashes % 3 == 2 {
            standby.configure(&[&format!("hot_standby_feedback = {}", crashes % 2 == 1)])?;
            standby.crash_and_recover()?;
        }
    }
    await_progress(counts, shared).map(|()| crashes)
}

#[test]
fn no_wrong_row_and_no_hang() -> Result<()> {
    let mut primary = Server::new(&[
        "fsync = off",
        "wal_consistency_checking = generic",
        "max_wal_size = 96MB",
        "shared_buffers = 16MB",
        "max_standby_streaming_delay = 700ms",
        "wal_retrieve_retry_interval = 100ms",
    ])?;
    primary.connect()?.run(TABLE)?;
    let mut standby = primary.standby(&["hot_standby_feedback = on"])?;
    let [on_primary, on_standby] = [&primary, &standby].map(|server| server.directory().to_owned());
    let mut jobs = vec![(write as Job, &on_primary); 8];
    jobs.extend([vacuum, check, read, read].map(|job| (job as Job, &on_primary)));
    jobs.extend([read, check].map(|job| (job as Job, &on_standby)));
    let (counts, shared): (Vec<_>, _) =
        (jobs.iter().map(|_| AtomicU64::new(0)).collect(), &Shared::default());

    let crashes = std::thread::scope(|scope| {
        for (seed, ((job, socket), done)) in (0..).zip(jobs.into_iter().zip(&counts)) {
            scope.spawn(move || repeat(job, socket, seed, done, shared));
        }
        let result = crash_repeatedly(&mut primary, &mut standby, &counts, shared);
        shared.stop.store(true, Relaxed);
        // Stopping the servers frees any worker that hangs.
        result.inspect_err(|_| drop((primary.crash(), standby.crash())))
    })?;
    shared.failures.lock().unwrap().pop().map_or(Ok(()), Err)?;
    ensure!(SEEN_WAITING.load(Relaxed) > 0, "no entry went through an insert buffer");
    println!(
        "{crashes} crashes; jobs done by 8 writers, VACUUM, check, 2 readers, and the standby's reader and check: {counts:?}"
    );

    standby.catch_up(&mut primary.connect()?)?;
    let (mut promoted, rng) = (standby.connect()?, &mut rng(1));
    promoted.run(&format!("SELECT pg_promote(); {PREFER_INDEX}"))?;
    for job in [write as Job; 200].into_iter().chain([vacuum, read, read]) {
        job(&mut promoted, rng)?;
    }
    INDEXES
        .iter()
        .try_for_each(|index| promoted.run(&format!("SELECT threesided_check('{index}')")))?;
    primary.ensure_no_fault().and(standby.ensure_no_fault())
}

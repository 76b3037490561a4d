//! SERIALIZABLE catches each write skew through the index, and leaves unrelated transactions alone.

use anyhow::{Context, Result, ensure};
use postgres::error::SqlState;
use threesided_harness::{Server, Session};

use crate::{PREFER_INDEX, create_caseless_collation, start};

const BEGIN: &str = "BEGIN ISOLATION LEVEL SERIALIZABLE";

/// Runs the transactions in lockstep, so that each overlaps all the others, and returns how many
/// fail to serialize. Nothing depends on timing.
fn failures(sessions: &mut [Session], transactions: &[Vec<String>]) -> Result<usize> {
    let mut has_failed = vec![false; transactions.len()];
    for step in 0..transactions[0].len() + 2 {
        for ((session, steps), has_failed) in
            sessions.iter_mut().zip(transactions).zip(&mut has_failed)
        {
            let sql = step
                .checked_sub(1)
                .map_or(BEGIN, |at| steps.get(at).map_or("COMMIT", String::as_str));
            if !*has_failed && let Err(error) = session.client.batch_execute(sql) {
                ensure!(
                    error.code() == Some(&SqlState::T_R_SERIALIZATION_FAILURE),
                    "{error:?} in: {sql}"
                );
                *has_failed = true;
                session.run("ROLLBACK")?;
            }
        }
    }
    Ok(has_failed.into_iter().filter(|&it| it).count())
}

fn connect(server: &Server, count: usize) -> Result<Vec<Session>> {
    let connect = |_| {
        let mut session = server.connect()?;
        session.run(PREFER_INDEX).map(|()| session)
    };
    (0..count).map(connect).collect()
}

/// Two transactions read with `query`, in which `$` is 1 or 2, and insert `row`, which the query would
/// have returned. They must both commit if each writes where it read, and not if they write crosswise.
fn assert_exact(pair: &mut [Session], table: &str, query: &str, row: &str) -> Result<()> {
    let read = |who: usize| query.replace('$', &who.to_string());
    let write =
        |who: usize| format!("INSERT INTO {table} VALUES ({})", row.replace('$', &who.to_string()));
    for (name, transactions, expected) in [
        ("apart", [vec![read(1), write(1)], vec![read(2), write(2)]], 0),
        ("crosswise", [vec![read(1), write(2)], vec![read(2), write(1)]], 1),
        ("crosswise, writing first", [vec![write(2), read(1)], vec![write(1), read(2)]], 1),
    ] {
        assert_eq!(failures(pair, &transactions)?, expected, "{name}: {query}");
        pair[0].run(&format!("DELETE FROM {table} WHERE id = 0"))?;
    }
    Ok(())
}

#[test]
fn each_kind_of_plan_catches_write_skew_and_nothing_else() -> Result<()> {
    let (server, mut session) = start(&["autovacuum = off"], 0)?;
    let mut pair = connect(&server, 2)?;
    let (by_group, by_x) = ("g = $", "x BETWEEN $0000 AND $4000");
    for (partitioning, options) in
        [("", "sides = 3"), ("", "sides = 4, slabs = on"), ("PARTITION BY HASH (y)", "sides = 3")]
    {
        session.run(&format!("DROP TABLE IF EXISTS s; CREATE TABLE s (id integer, g integer, x integer, y integer) {partitioning}"))?;
        for part in (0..2).filter(|_| !partitioning.is_empty()) {
            session.run(&format!(
                "CREATE TABLE s_{part} PARTITION OF s FOR VALUES WITH (MODULUS 2, REMAINDER {part})"
            ))?;
        }
        session.run(&format!(
            "INSERT INTO s SELECT i, i % 3, i, 10 + i * 7919 % 30011 FROM generate_series(1, 30000) AS i;
             CREATE INDEX s_index ON s USING threesided (g, x, y) WITH ({options});
             CREATE INDEX ON s (id) WHERE id = 0"
        ))?;
        session.run("VACUUM ANALYZE s")?;
        let both = format!("g = 1 AND {by_x}");
        for (place, arguments, row) in [
            (by_group, "in_group => $", "0, $, 12000, 1"),
            (by_x, "x_from => $0000, x_to => $4000", "0, 1, $2000, 1"),
            (&both, "x_from => $0000, x_to => $4000, in_group => 1", "0, 1, $2000, 1"),
        ] {
            let mut cases = vec![
                ("Index Scan", format!("SELECT id FROM s WHERE {place} AND y < 30")),
                (
                    "Index Only Scan",
                    format!("SELECT x FROM s WHERE {place} AND y BETWEEN 0 AND 30"),
                ),
                ("Bitmap Index Scan", format!("SELECT id FROM s WHERE {place} AND y < 30")),
                ("Order By", format!("SELECT * FROM s WHERE {place} ORDER BY y LIMIT 3")),
                ("Index Only Scan", format!("SELECT count(*) FROM s WHERE {place} AND y < 30")),
                ("first of each", format!("SELECT g, min(y) FROM s WHERE {place} GROUP BY g")),
                (
                    "Order By",
                    format!("SELECT * FROM s WHERE {place} AND id >= 0 ORDER BY y LIMIT 2"),
                ),
                (
                    "threesided",
                    format!(
                        "SELECT * FROM threesided_skyline(NULL::s, 's_index', 'min', 'min', {arguments}) LIMIT 99"
                    ),
                ),
            ];
            cases.retain(|(_, query)| place != by_group || !query.contains("GROUP BY"));
            for (plan, query) in cases {
                let is_bitmap = plan.starts_with("Bitmap");
                for session in &mut pair {
                    session.run(&format!(
                        "SET enable_bitmapscan = {is_bitmap}; SET enable_indexscan = {}",
                        !is_bitmap
                    ))?;
                }
                let explained =
                    pair[0].rows(&format!("EXPLAIN {}", query.replace('$', "1")))?.join("\n");
                ensure!(explained.contains(plan), "no {plan} for: {query}\n{explained}");
                assert_exact(&mut pair, "s", &query, row).context(options)?;
            }
        }
        let visible = "SELECT * FROM threesided_visible(NULL::s, 's_index', 0, 0, in_group => $)";
        assert_exact(&mut pair, "s", visible, "0, $, 12000, 1")?;
    }
    server.ensure_no_fault()
}

#[test]
fn each_kind_of_key_and_condition_is_locked_closely() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    let mut pair = connect(&server, 2)?;
    let has_caseless = create_caseless_collation(&mut session)?;
    session.run("CREATE TYPE mood AS ENUM ('m1', 'm2')")?;
    // Each index is empty. The first reader's x is open below, and the second's above.
    let open = |low: &str, high: &str| {
        format!("x < CASE $ WHEN 1 THEN {low} END OR x > CASE $ WHEN 2 THEN {high} END")
    };
    let day = |days: &str| format!("timestamptz '2026-03-01 00:00Z' + interval '1 day' * ({days})");
    let uuid = |digit: &str| format!("('0190a3f0-{digit}00-7000-8000-000000000000')::uuid");
    for (group_type, x_type, condition, row) in [
        ("integer", "integer", "g IN ($, $0, $00)", "$0, 1, 5"),
        ("integer", "integer", "g BETWEEN $0 AND $5", "$3, 1, 5"),
        ("integer", "integer", "g = 1 AND h = $ AND x > 0", "1, $, 5"),
        ("integer", "integer", "h = $", "7, $, 5"),
        ("integer", "integer", "g IS NULL AND h = $", "NULL, $, 5"),
        ("integer", "integer", "g = $ AND x IS NULL", "$, 1, NULL"),
        ("integer", "integer", "g = $ AND x < 9 OR g = $0 AND y < 9", "$0, 1, 50"),
        ("integer", "integer", "x IN ($, 100$, 100000$)", "1, 1, 100$"),
        ("integer", "integer", &open("1000", "900000"), "1, 1, ($ - 1) * 900000 + 999"),
        ("integer", "bigint", "x BETWEEN -$000 AND -$000 + 400", "1, 1, -$000"),
        ("integer", "float8", &open("0.25", "300.5"), "1, 1, ($ - 1) * 301"),
        ("integer", "real", "x BETWEEN $.1 AND $.5", "1, 1, $.3"),
        (
            "integer",
            "numeric",
            &open("1000.5", "9000"),
            "1, 1, ($ - 1) * 9000 + 1.000000000000000001",
        ),
        (
            "integer",
            "timestamptz",
            &open(&day("0"), &day("30")),
            &format!("1, 1, {}", day("$ * 32 - 33")),
        ),
        (
            "integer",
            "date",
            "x >= '2026-0$-01' AND x < timestamp '2026-0$-15'",
            "1, 1, '2026-0$-14'",
        ),
        (
            "integer",
            "text COLLATE \"C\"",
            "x BETWEEN 'customer-$0' AND 'customer-$9'",
            "1, 1, 'customer-$5 and more'",
        ),
        (
            "integer",
            "uuid",
            &format!("x BETWEEN {} AND {}", uuid("$0"), uuid("$7")),
            &format!("1, 1, {}", uuid("$3")),
        ),
        ("text COLLATE \"C\"", "integer", "g = 'tenant $'::name", "'tenant $', 1, 5"),
        ("char(9)", "integer", "g = 'a$ '", "'a$', 1, 5"),
        ("numeric", "integer", "g = $.00", "$, 1, 5"),
        ("text COLLATE caseless", "integer", "g IN ('tenant $', 'other $')", "'TENANT $', 1, 5"),
        ("mood", "integer", "g = 'm$'", "'m$', 1, 5"),
    ] {
        if group_type.ends_with("caseless") && !has_caseless {
            continue;
        }
        session.run(&format!(
            "DROP TABLE IF EXISTS s; CREATE TABLE s (id integer, g {group_type}, h integer, x {x_type}, y integer);
             CREATE INDEX s_index ON s USING threesided (g, h, x, y)"
        ))?;
        let query = format!("SELECT * FROM s WHERE ({condition}) AND y < 100");
        ensure!(pair[0].plan(&query.replace('$', "1"))?.uses("s_index"), "{query}");
        assert_exact(&mut pair, "s", &query, &format!("0, {row}, 1"))?;
    }

    // A value that an enum gains after the scan still passes its bound.
    pair[0].run(&format!(
        "{BEGIN}; SELECT * FROM s WHERE g > 'm1' AND y < 100; INSERT INTO t VALUES (1, 1, 1)"
    ))?;
    session.run("ALTER TYPE mood ADD VALUE 'm3'")?;
    pair[1].run(&format!(
        "{BEGIN}; SELECT * FROM t WHERE x = 1; INSERT INTO s VALUES (0, 'm3', 1, 1, 1); COMMIT"
    ))?;
    assert_eq!(pair[0].error("COMMIT")?.code(), &SqlState::T_R_SERIALIZATION_FAILURE);
    server.ensure_no_fault()
}

#[test]
fn sixteen_clients_on_their_own_keys_do_not_fail() -> Result<()> {
    let (server, mut session) = start(&["autovacuum = off"], 0)?;
    session.run(
        "CREATE TABLE s AS SELECT i % 16 AS g, i * 50 AS x, 100 + i * 7919 % 32003 AS y FROM generate_series(0, 31999) AS i;
         CREATE INDEX s_index ON s USING threesided (g, x, y);
         CREATE TABLE r AS TABLE s; CREATE INDEX r_index ON r USING threesided (x, y); ANALYZE s, r",
    )?;
    let mut clients = connect(&server, 16)?;
    // `$` is the client's number, and `@` an x of its own. The rescans ask for more locks than PostgreSQL keeps.
    for query in [
        "SELECT max(y) FROM s WHERE g = $ AND x > @",
        "SELECT * FROM s WHERE g = $ AND x < @ ORDER BY y LIMIT 5",
        "SELECT * FROM r WHERE x BETWEEN @ - 25000 AND @ + 25000 ORDER BY y LIMIT 5",
        "SELECT (SELECT y FROM s WHERE g = $ AND x BETWEEN i * 9000 AND i * 9000 + 99 AND y < 110 LIMIT 1)
         FROM generate_series(1, 100) AS i",
        "SELECT (SELECT y FROM r WHERE x BETWEEN @ + i * 100 AND @ + i * 100 + 9 AND y < 110 LIMIT 1)
         FROM generate_series(0, 99) AS i",
    ] {
        for round in 0..10 {
            let transaction = |client: usize| {
                let x = (client * 100_000 + 30_000 + round * 1777).to_string();
                let steps = [query, "INSERT INTO s VALUES ($, @ + 1, 50000)", "INSERT INTO r VALUES ($, @ + 1, 50000)"];
                steps.map(|sql| sql.replace('$', &client.to_string()).replace('@', &x)).to_vec()
            };
            let transactions: Vec<_> = (0..clients.len()).map(transaction).collect();
            assert_eq!(failures(&mut clients, &transactions)?, 0, "round {round} of: {query}");
        }
    }
    server.ensure_no_fault()
}

#[test]
fn locks_outlive_the_index_and_their_promotion() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    let mut pair = connect(&server, 2)?;
    let read = "SELECT * FROM s WHERE g = 1 AND x BETWEEN 10 AND 20";
    let read_many = "SELECT (SELECT y FROM s WHERE g = i AND x > 10 LIMIT 1) FROM generate_series(200, 1, -1) AS i";
    for (read, change) in [
        (read_many, ""),
        (read, "REINDEX INDEX s_index"),
        (read, "ALTER INDEX s_index SET (rank_columns = 2); REINDEX INDEX s_index"),
        (read, "DROP INDEX s_index"),
        (read, "TRUNCATE s"),
        (read, "VACUUM FULL s"),
    ] {
        session.run(
            "DROP TABLE IF EXISTS s; CREATE TABLE s (g integer, x integer, y integer); TRUNCATE t;
             CREATE INDEX s_index ON s USING threesided (g, x, y)",
        )?;
        assert!(pair[0].plan(read)?.uses("s_index"));
        pair[1].run(&format!("{BEGIN}; SELECT * FROM t"))?;
        pair[0].run(&format!("{BEGIN}; {read}; INSERT INTO t VALUES (1, 1, 1); COMMIT"))?;
        session.run(change)?;
        let error = pair[1].error("INSERT INTO s VALUES (1, 15, 1); COMMIT").context(change)?;
        assert_eq!(error.code(), &SqlState::T_R_SERIALIZATION_FAILURE);
        pair[1].run("ROLLBACK")?;
    }
    server.ensure_no_fault()
}

//! First rows and a top k, where the groups or the ranges come from a join.

use anyhow::{Result, ensure};

use super::{FIRST_OF_EACH, start, verify_reading};
use crate::plans::{refute, start_with, verify_with};

const JOINED_GROUPS: &str = "threesided joined groups";

const OTHERS: &str = "CREATE TABLE names AS SELECT 'm' || i % 3 AS market, 'name ' || i AS name FROM generate_series(0, 3) AS i;
     CREATE TABLE fills AS SELECT i AS id, 'm' || i % 3 AS market, timestamp '2026-01-01' + i * interval '1 h' AS at FROM generate_series(0, 12) AS i;
     CREATE TABLE sizes AS SELECT i AS lots, 'size ' || i % 7 AS size FROM generate_series(0, 20) AS i;
     ANALYZE names, fills, sizes";

#[test]
fn first_rows_are_found_through_a_join() -> Result<()> {
    let (server, mut session) = start(OTHERS)?;
    for query in [
        "SELECT name, date_trunc('hour', at), max(bid) FROM quotes JOIN names USING (market) WHERE name = 'name 1' GROUP BY 1, 2 ORDER BY 1, 2",
        "SELECT DISTINCT ON (name) name, note FROM names JOIN quotes USING (market) ORDER BY name, at DESC",
        "SELECT name, min(bid), max(name) FROM names LEFT JOIN quotes USING (market) GROUP BY 1 ORDER BY 1",
        "SELECT market, max(bid) FROM quotes WHERE market IN (SELECT market FROM names WHERE name < 'name 1') GROUP BY 1 ORDER BY 1",
        "SELECT f.id, max(q.at) FROM fills AS f LEFT JOIN quotes AS q ON q.market = f.market AND f.at >= q.at GROUP BY 1 ORDER BY 1",
        "SELECT h, min(bid), max(bid) FROM generate_series(timestamp '2026-01-01', '2026-01-02', '1 h') AS h
         JOIN quotes ON at >= h AND at < h + interval '1 h' WHERE market = 'm1' GROUP BY h ORDER BY 1",
        "SELECT h, max(bid) FROM generate_series(timestamp '2026-01-01', '2026-01-02', '1 h') AS h
         LEFT JOIN quotes ON date_trunc('hour', at) = h AND market = 'm1' GROUP BY h ORDER BY 1",
        "SELECT DISTINCT ON (market) note, size FROM quotes LEFT JOIN sizes USING (lots) ORDER BY market, at DESC",
        "SELECT DISTINCT ON (date_trunc('hour', at)) at, part FROM quotes, unnest(ARRAY[lots, 0]) AS part
         WHERE market = 'm1' ORDER BY date_trunc('hour', at), at, part",
        "SELECT * FROM (SELECT name, at, rank() OVER (PARTITION BY name ORDER BY bid) FROM quotes JOIN names USING (market)) AS r
         WHERE rank <= 3 ORDER BY 1, 2",
    ] {
        verify_reading(&mut session, FIRST_OF_EACH, 100.0, query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn a_join_that_could_drop_a_first_row_is_left_to_postgresql() -> Result<()> {
    let (server, mut session) =
        start(&format!("{OTHERS};\nSET threesided.debug_allowance = 100000"))?;
    for query in [
        "SELECT market, max(at) FROM quotes JOIN sizes USING (lots) GROUP BY 1",
        "SELECT market, max(at) FROM quotes WHERE lots IN (SELECT lots FROM sizes) GROUP BY 1",
        "SELECT market, max(at) FROM quotes LEFT JOIN sizes USING (lots) WHERE size IS NULL GROUP BY 1",
        "SELECT market, max(at) FROM sizes LEFT JOIN quotes USING (lots) GROUP BY 1",
        "SELECT size, max(at) FROM quotes LEFT JOIN sizes USING (lots) GROUP BY 1",
        "SELECT market, max(size) FROM quotes LEFT JOIN sizes USING (lots) GROUP BY 1",
        "SELECT market, max(at) FROM quotes, generate_series(1, 10 - lots) GROUP BY 1",
        "SELECT market, max(at) FROM quotes, unnest(ARRAY[lots]) AS part WHERE part < 9 GROUP BY 1",
        "SELECT market, max(bid + length(name)) FROM quotes JOIN names USING (market) GROUP BY 1",
        // Each probe would pass most of a market's rows before it met one that matches.
        "SELECT f.id, max(bid) FROM fills AS f JOIN quotes ON lots BETWEEN f.id AND f.id + 1 GROUP BY 1",
        "SELECT name, max(bid), count(*) FROM quotes JOIN names USING (market) GROUP BY 1",
    ] {
        refute(&mut session, "(threesided ", query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn a_top_k_enters_only_the_groups_that_a_join_keeps() -> Result<()> {
    let (server, mut session) = start_with(
        &[],
        "CREATE TABLE notes AS SELECT i AS id, CASE WHEN i <= 57000 THEN 0 ELSE 1 + i % 20 END AS board, i AS posted, 100000 - i AS points
         FROM generate_series(1, 60000) AS i;
         CREATE INDEX notes_index ON notes USING threesided (board, posted, points);
         CREATE TABLE watches AS SELECT nullif(b % 21, 7)::int8 AS board, b % 21 % 2 AS reader FROM generate_series(0, 25) AS b;
         VACUUM ANALYZE notes, watches",
    )?;
    let top = |from: &str| {
        format!("SELECT n.id FROM {from} AND posted > 10 ORDER BY points DESC LIMIT 10")
    };
    for from in [
        "notes AS n JOIN watches USING (board) WHERE reader = 1",
        "watches JOIN notes AS n USING (board) WHERE reader = 1",
        "notes AS n WHERE board IN (SELECT board FROM watches WHERE reader = 1)",
        "notes AS n WHERE board IN (SELECT board FROM watches WHERE reader = 2)",
    ] {
        verify_with(&mut session, JOINED_GROUPS, &top(from))?;
        let pages = session.index_pages("notes_index", &top(from))?;
        ensure!(pages <= 15, "{pages} pages are read from {from}");
    }
    // A scan of the other table for each note would be its cheapest, and cannot give the keys.
    session.run("CREATE TABLE pins AS SELECT i AS id, 1 + i % 2000 AS board FROM generate_series(1, 20000) AS i;
         CREATE INDEX ON pins (id); CREATE INDEX ON pins (board, id)")?;
    session.run("VACUUM ANALYZE pins")?;
    let pinned =
        "notes AS n WHERE board IN (SELECT board FROM pins WHERE id BETWEEN 2001 AND 2015)";
    verify_with(&mut session, JOINED_GROUPS, &top(pinned))?;
    let in_a_loop = top("notes AS n JOIN watches USING (board) WHERE reader = r");
    verify_with(
        &mut session,
        JOINED_GROUPS,
        &format!(
            "SELECT r, s.* FROM generate_series(0, 2) AS r, LATERAL ({in_a_loop}) AS s ORDER BY 1, 2"
        ),
    )?;
    for from in [
        "notes AS n LEFT JOIN watches ON watches.board = n.board AND reader = 1 WHERE true",
        "notes AS n WHERE NOT EXISTS (SELECT FROM watches WHERE watches.board = n.board AND reader = 1)",
        "notes AS n JOIN watches USING (board) WHERE reader < random()",
        "notes AS n JOIN watches ON watches.board < n.board WHERE reader = 1",
    ] {
        refute(&mut session, JOINED_GROUPS, &top(from))?;
    }

    // The keys outgrow their memory, which the statistics do not know.
    session.run("PREPARE top AS SELECT n.id FROM notes AS n WHERE board IN (SELECT board FROM watches WHERE reader = 1) ORDER BY points DESC LIMIT 10")?;
    ensure!(session.rows("EXPLAIN EXECUTE top")?.concat().contains(JOINED_GROUPS));
    session.run("INSERT INTO watches SELECT 5000 - i, 1 FROM generate_series(1, 5000) AS i; SET work_mem = '64kB'")?;
    assert_eq!(session.rows("EXECUTE top")?, session.rows("SELECT generate_series(1, 10)")?);
    server.ensure_no_fault()
}

#[test]
fn a_joins_keys_are_read_as_the_type_that_its_operator_takes() -> Result<()> {
    let (server, mut session) =
        start_with(&[], "CREATE EXTENSION citext; CREATE DOMAIN code AS varchar(9)")?;
    for (group, key, cast, value) in [
        ("name", "varchar(9)", "", "'h' || i % 20"),
        ("name", "citext", "::text", "'h' || i % 20"),
        ("name", "code", "", "'h' || i % 20"),
        ("varchar", "text", "", "'h' || i % 20"),
        ("inet", "cidr", "", "'10.0.0.' || i % 20"),
        ("oid", "int", "", "i % 20"),
    ] {
        session.run(&format!(
            "CREATE TABLE scores (g {group}, x int, y int); INSERT INTO scores SELECT ({value})::{group}, i, i * 7919 % 20011 FROM generate_series(1, 20000) AS i;
             CREATE INDEX ON scores USING threesided (g, x, y);
             CREATE TABLE chosen AS SELECT ({value})::{key} AS k FROM generate_series(1, 2) AS i; ANALYZE scores, chosen"
        ))?;
        let top =
            format!("SELECT y FROM scores JOIN chosen ON g = k{cast} ORDER BY y DESC LIMIT 3");
        assert_eq!(verify_with(&mut session, JOINED_GROUPS, &top)?.len(), 3);
        session.run("DROP TABLE scores, chosen")?;
    }
    server.ensure_no_fault()
}

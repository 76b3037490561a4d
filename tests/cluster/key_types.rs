//! The page bounds and the sizes, for every type of key and for values with a long common prefix.

use anyhow::{Result, ensure};
use threesided_harness::{Server, Session};

use crate::PREFER_INDEX;

const ROWS: u64 = 60_000;

/// Each makes a value that rises with an integer `#` of up to a million. These fit a word.
const SHORT_VALUES: [&str; 15] = [
    "(# / 32)::smallint",
    "#::integer",
    "#::bigint << 30",
    "#::real",
    "#::float8 / 7 - 1000",
    "(# / 100.0)::numeric(10, 2)",
    "#::money",
    "date '2000-01-01' + #",
    "time '00:00' + # * interval '50 ms'",
    "timestamp '2026-01-01' + # * interval '1 s'",
    "timestamptz '2026-01-01 UTC' + # * interval '1 s'",
    "# * interval '1 min'",
    "#::oid",
    "inet '10.0.0.0' + #",
    "lpad(#::text, 7, '0') COLLATE \"C\"",
];

/// These share their first 8 bytes, and some of them over 30.
const PREFIXED_VALUES: [&str; 9] = [
    "('https://example.org/catalogue/item/' || lpad(#::text, 7, '0')) COLLATE \"C\"",
    "inet '2001:db8::' + #",
    "1e18 + #",
    "(repeat('0', 24) || lpad(to_hex(#), 8, '0'))::uuid",
    "('order-2026-' || lpad(#::text, 7, '0') || repeat('x', # % 3))::varchar COLLATE \"C\"",
    "('order-2026-' || lpad(#::text, 7, '0'))::char(20) COLLATE \"C\"",
    "('order-2026-' || lpad(#::text, 7, '0'))::name COLLATE \"C\"",
    "(inet '2001:db8::' + #)::cidr",
    "interval '300000 years' + # * interval '1 s'",
];

/// A table of one type, with a `rising` and a `scattered` value and their integers `i` and `n`.
struct Table<'a> {
    session: &'a mut Session,
    value: &'a str,
    /// The entries in an average bucket of the present index.
    per_page: u64,
}

impl<'a> Table<'a> {
    fn new(session: &'a mut Session, value: &'a str) -> Result<Self> {
        let [rising, scattered, few, many] =
            ["i", "n", "(i % 10 * 32)", "(m % 2000)"].map(|it| value.replace('#', it));
        session.run(&format!(
            "DROP TABLE IF EXISTS t;
             CREATE TABLE t AS SELECT i, n, i % 2 = 0 AS flag, {rising} AS rising, {scattered} AS scattered, {few} AS few, {many} AS many
             FROM (SELECT i, hashint4(i) & 1048575 AS n, hashint4(-i) & 1048575 AS m FROM generate_series(1, {ROWS}) AS i) AS s"
        ))?;
        session.run("VACUUM ANALYZE t")?;
        Ok(Self { session, value, per_page: 0 })
    }

    fn index(&mut self, definition: &str) -> Result<()> {
        self.session.run(&format!(
            "DROP INDEX IF EXISTS t_index; CREATE INDEX t_index ON t USING threesided {definition}"
        ))?;
        let trees = 1 + 2 * u64::from(definition.contains("WITH (s"));
        let per_page =
            format!("SELECT entries * {trees} / buckets FROM threesided_stats('t_index')");
        self.per_page = self.session.number(&per_page)?;
        Ok(())
    }

    /// Checks the rows of a query, and that it reads at most `fixed + t / rows_per_page` pages. As the
    /// manual says, t counts for more where fewer than 400 entries fit a page. `{n}` stands for the value of n.
    fn assert_bound(&mut self, (fixed, rows_per_page): (u64, u64), query: &str) -> Result<()> {
        let fill = |(at, piece): (usize, &str)| match at % 2 {
            0 => piece.to_owned(),
            _ => format!("({})", self.value.replace('#', piece)),
        };
        let query: String = query.split(['{', '}']).enumerate().map(fill).collect();
        let t = self.session.verify("t_index", &query)?.len() as u64;
        let pages = self.session.index_pages("t_index", &query)?;
        let bound = fixed + t * 400 / self.per_page.min(400) / rows_per_page;
        ensure!(t > 0 && pages <= bound, "{pages} pages, of {bound}, for {t} rows of: {query}");
        Ok(())
    }

    fn assert_bounds_as_y(&mut self, definition: &str) -> Result<()> {
        self.index(definition)?;
        for rest in [
            "AND scattered < {300}",
            "AND scattered >= {1048200}",
            "AND scattered <= {40000}",
            "ORDER BY scattered, i LIMIT 10",
            "ORDER BY scattered DESC, i DESC LIMIT 1000",
        ] {
            self.assert_bound(
                (12, 40),
                &format!("SELECT i, scattered FROM t WHERE i > 3000 {rest}"),
            )?;
        }
        Ok(())
    }
}

fn with_each(values: &[&str], check: impl Fn(&mut Table) -> Result<()>) -> Result<()> {
    let server = Server::new(&["fsync = off", "max_parallel_workers_per_gather = 0", "jit = off"])?;
    let session = &mut server.connect()?;
    session.run(PREFER_INDEX)?;
    values.iter().try_for_each(|value| check(&mut Table::new(session, value)?))?;
    server.ensure_no_fault()
}

#[test]
fn every_type_keeps_the_bounds_as_x_and_as_y() -> Result<()> {
    with_each(&[&SHORT_VALUES[..], &PREFIXED_VALUES].concat(), |table| {
        table.assert_bounds_as_y("(i, scattered)")?;
        table.index("(rising, n)")?;
        for rest in ["{3000} AND {50000} AND n < 500", "{30000} AND {30010}"] {
            let query = format!("SELECT rising, n FROM t WHERE rising BETWEEN {rest}");
            table.assert_bound((12, 40), &query)?;
        }
        Ok(())
    })
}

#[test]
fn wide_entries_keep_the_bounds_in_terms_of_the_entries_in_a_page() -> Result<()> {
    with_each(&["# || repeat(md5(#::text), 6)"], |table| {
        table
            .session
            .run("ALTER TABLE t RENAME scattered TO wide; ALTER TABLE t RENAME n TO scattered")?;
        table.value = "#";
        table.assert_bounds_as_y("(i, scattered) INCLUDE (wide)")?;
        ensure!(table.per_page < 40, "{} entries fit a page", table.per_page);
        Ok(())
    })
}

#[test]
fn prefixed_values_keep_the_bounds_as_groups_and_in_a_rank_list() -> Result<()> {
    with_each(&PREFIXED_VALUES[..4], |table| {
        table.index("(few, i, n)")?;
        table
            .assert_bound((12, 40), "SELECT i FROM t WHERE few = {64} AND i > 3000 AND n < 3000")?;
        let first_of_each = "SELECT few, min(n) FROM t WHERE i > 3000 GROUP BY 1 ORDER BY 1";
        table.assert_bound((10 + 4 * 10, 40), first_of_each)?;
        table.index("(i, flag, scattered) WITH (rank_columns = 2)")?;
        table.assert_bound(
            (24, 40),
            "SELECT i FROM t WHERE i > 3000 ORDER BY flag, scattered, i LIMIT 20",
        )
    })
}

#[test]
fn a_skyline_of_prefixed_values_reads_few_pages() -> Result<()> {
    with_each(&PREFIXED_VALUES[..2], |table| {
        table.index("(rising, scattered)")?;
        table.session.run("CREATE INDEX plain ON t USING threesided (i, n)")?;
        for corner in ["'min', 'min'", "'min', 'max'", "'max', 'min'", "'max', 'max'"] {
            let [ours, plain] = ["t_index", "plain"].map(|index| {
                format!("SELECT i FROM threesided_skyline(NULL::t, '{index}', {corner})")
            });
            let rows = table.session.rows(&ours)?;
            assert_eq!(rows, table.session.rows(&plain)?);
            let pages = table.session.index_pages("t_index", &ours)?;
            ensure!(pages <= 16 + 2 * rows.len() as u64, "{pages} pages for {corner}");
        }
        Ok(())
    })
}

#[test]
fn prefixed_values_keep_the_bounds_in_boxes_and_slabs() -> Result<()> {
    with_each(&PREFIXED_VALUES[..4], |table| {
        table.index("(rising, scattered) WITH (sides = 4)")?;
        for rest in [
            "BETWEEN {500000} AND {500500}",
            "BETWEEN {500000} AND {520000}",
            "> {500000} ORDER BY scattered, rising LIMIT 10",
            "< {500000} ORDER BY scattered DESC, rising DESC LIMIT 10",
            "BETWEEN {500000} AND {500500} ORDER BY rising LIMIT 20",
        ] {
            let query =
                format!("SELECT rising FROM t WHERE rising > {{3000}} AND scattered {rest}");
            table.assert_bound((60, 20), &query)?;
        }
        table.session.run("SELECT threesided_check('t_index')")?;
        table.index("(many, i, scattered) WITH (slabs = on)")?;
        let query = "SELECT i FROM t WHERE many BETWEEN {100} AND {1900} AND i > 3000 AND scattered < {1000}";
        table.assert_bound((150, 10), query)
    })
}

#[test]
fn an_index_leaves_out_what_its_values_share() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let session = &mut server.connect()?;
    let network = "'2a02:' || to_hex(i / 4096) || ':' || to_hex(i % 4096 * 16)";
    let ranges = format!(
        "({network} || '::')::inet AS a, ({network} || ':ffff:ffff:ffff:ffff:ffff')::inet AS b"
    );
    let urls = format!("{} AS a, hashint4(i) AS b", PREFIXED_VALUES[0].replace('#', "i"));
    let tenants = "hashint4(i) & 32767 AS a, timestamptz '2026-01-01' + i * interval '1 s' AS b, random() AS c";
    for (values, columns, most) in
        [(&ranges[..], "a, b", 1.0), (&urls, "a, b", 0.5), (tenants, "a, b, c", 0.8)]
    {
        session.run(&format!(
            "RESET ALL; DROP TABLE IF EXISTS t, grown; SELECT setseed(0);
             CREATE TABLE t AS SELECT {values} FROM generate_series(1, {ROWS}) AS i;
             CREATE INDEX ours ON t USING threesided ({columns}); CREATE INDEX theirs ON t ({columns});
             CREATE TABLE grown (LIKE t INCLUDING INDEXES); INSERT INTO grown TABLE t"
        ))?;
        for table in ["t", "grown"] {
            let size = |method: &str| {
                format!(
                    "(SELECT pg_relation_size(indexrelid)::float8 FROM pg_index JOIN pg_class AS c ON c.oid = indexrelid JOIN pg_am AS a ON a.oid = relam
                      WHERE indrelid = '{table}'::regclass AND amname = '{method}')"
                )
            };
            let ratio: f64 =
                session.number(&format!("SELECT {} / {}", size("threesided"), size("btree")))?;
            eprintln!("{ratio} of a B-tree in {table} for {values}");
            // Inserts leave the pages of both less full, but unequally.
            ensure!(
                ratio <= if table == "t" { most } else { 1.0 },
                "{ratio} in {table} for {values}"
            );
        }
        session.run("VACUUM ANALYZE t")?;
        session
            .run(&format!("{PREFER_INDEX}; DROP INDEX theirs; SELECT threesided_check('ours')"))?;
        session.verify("ours", &format!("SELECT {columns} FROM t WHERE a IS NOT NULL"))?;
    }
    server.ensure_no_fault()
}

//! Dashboards, counts and intervals, in the SQL that applications write for them.

use anyhow::Result;

use super::Bench;
use crate::contender::{BTREE_XY, FLOOR, RANGE_GIST, RANGE_SPGIST, THREESIDED};
use crate::measure::time;
use crate::results::median;

/// Peers run with each of these off, and the quicker plan counts.
const METHODS: [&str; 2] = ["enable_indexscan", "enable_bitmapscan"];

struct Case {
    name: &'static str,
    index: &'static str,
    /// `@` is a moment, and `#` the time that a tenth of the rows take after it.
    query: &'static str,
    /// Each one's name, index and own spelling, if it needs one.
    peers: &'static [(&'static str, &'static str, Option<&'static str>)],
    /// The index pages allowed, apart from one for each 40 rows. 0 if there is no bound.
    pages: f64,
}

const PLAIN_PEER: &[(&str, &str, Option<&str>)] = &[(BTREE_XY.name, "peer_plain", None)];

const fn range_peers(
    query: &'static str,
) -> [(&'static str, &'static str, Option<&'static str>); 2] {
    [(RANGE_GIST.name, "peer_gist", Some(query)), (RANGE_SPGIST.name, "peer_spgist", Some(query))]
}

const HOLDS: &str = "SELECT * FROM samples WHERE tstzrange(at, until) @> @";
const MEETS: &str =
    "SELECT * FROM samples WHERE tstzrange(at, until) && tstzrange(@, @ + interval '1 min')";

const CASES: [Case; 10] = [
    Case {
        name: "min and max of 100 buckets",
        index: "plain",
        query: "SELECT date_bin(# / 100, at, @), min(value), max(value) FROM samples WHERE at >= @ AND at < @ + # GROUP BY 1",
        peers: PLAIN_PEER,
        pages: 20.0 + 10.0 * 200.0,
    },
    Case {
        name: "max of 100 buckets, as Grafana writes it",
        index: "plain",
        query: "SELECT floor(extract(epoch FROM at) / extract(epoch FROM # / 100)) * extract(epoch FROM # / 100), max(value)
                FROM samples WHERE at >= @ AND at < @ + # GROUP BY 1",
        peers: PLAIN_PEER,
        pages: 20.0 + 10.0 * 100.0,
    },
    Case {
        name: "DISTINCT ON, 100 hosts",
        index: "grouped",
        query: "SELECT * FROM (SELECT DISTINCT ON (host) host, at, value FROM samples WHERE at >= @ AND at < @ + # ORDER BY host, value DESC) AS s ORDER BY 1",
        peers: &[PLAIN_PEER[0], ("B-tree (host, x, y)", "peer_grouped", None)],
        pages: 20.0 + 10.0 * 100.0,
    },
    Case {
        name: "top 5 of 100 buckets",
        index: "plain",
        query: "SELECT * FROM (SELECT at, value, row_number() OVER (PARTITION BY date_bin(# / 100, at, @) ORDER BY value DESC) AS n
                FROM samples WHERE at >= @ AND at < @ + #) AS s WHERE n <= 5 ORDER BY 1",
        peers: PLAIN_PEER,
        pages: 20.0 + 10.0 * 100.0,
    },
    Case { name: "count of a window", index: "plain", query: "SELECT count(*) FROM samples WHERE at >= @ AND at < @ + #", peers: PLAIN_PEER, pages: 0.0 },
    Case {
        name: "count of half a window",
        index: "plain",
        query: "SELECT count(*) FROM samples WHERE at >= @ AND at < @ + # AND value < 0.5",
        peers: &[(BTREE_XY.name, "peer_plain", None), (FLOOR, "peer_plain", Some("SELECT count(*) FROM samples WHERE at >= @ AND at < @ + # / 2"))],
        pages: 0.0,
    },
    Case { name: "range @> point", index: "spans", query: HOLDS, peers: &range_peers(HOLDS), pages: 12.0 },
    Case { name: "range && range", index: "spans", query: MEETS, peers: &range_peers(MEETS), pages: 12.0 },
    Case {
        name: "OVERLAPS",
        index: "spans",
        query: "SELECT * FROM samples WHERE (at, until) OVERLAPS (@, @ + interval '1 min')",
        peers: &range_peers(MEETS),
        pages: 12.0,
    },
    Case {
        name: "open end",
        index: "spans",
        query: "SELECT * FROM samples WHERE at <= @ AND coalesce(until, 'infinity') > @",
        peers: &range_peers(HOLDS),
        pages: 12.0,
    },
];

pub fn run(bench: &mut Bench) -> Result<()> {
    bench.announce("spellings: loading".to_owned());
    let rows = bench.rows;
    bench.session.run(&format!(
        "SELECT setseed(0); CREATE TABLE samples AS
         SELECT i % 100 AS host, at, random() AS value, at + 10 / (1 - random()) ^ 0.8 * interval '1 s' AS until
         FROM generate_series(0, {rows} - 1) AS i, LATERAL (SELECT to_timestamp(i) AS at) AS moment;
         CREATE INDEX plain ON samples USING threesided (at, value);
         CREATE INDEX grouped ON samples USING threesided (host, at, value);
         CREATE INDEX spans ON samples USING threesided (at, until);
         CREATE INDEX peer_plain ON samples (at, value);
         CREATE INDEX peer_grouped ON samples (host, at, value);
         CREATE INDEX peer_gist ON samples USING gist (tstzrange(at, until));
         CREATE TABLE samples_shuffled AS SELECT * FROM samples ORDER BY hashfloat8(value);
         CREATE INDEX peer_spgist ON samples_shuffled USING spgist (tstzrange(at, until))"
    ))?;
    bench.session.run("VACUUM ANALYZE samples, samples_shuffled")?;
    for case in &CASES {
        bench.announce(format!("spellings: {}", case.name));
        measure(bench, case)?;
    }
    bench.session.run("DROP TABLE samples, samples_shuffled")
}

fn measure(bench: &mut Bench, case: &Case) -> Result<()> {
    let (session, tenth) = (&mut bench.session, bench.rows / 10);
    let spell = |query: &str| {
        let query = query.replace("@>", "HOLDS").replace('#', &format!("interval '{tenth} s'"));
        [2, 5, 8].map(|at| {
            query.replace('@', &format!("to_timestamp({})", at * tenth)).replace("HOLDS", "@>")
        })
    };
    let (mut plans, mut pages, mut share) = (Vec::new(), Vec::new(), 0.0f64);
    session.show_only("samples", &[case.index.to_owned()])?;
    for query in spell(case.query) {
        let rows = session.verify(case.index, &query)?.len() as f64;
        let read = session.index_pages(case.index, &query)? as f64;
        share = share.max(read / (case.pages + rows / 40.0));
        pages.push(read);
        plans.push(time(session, &query)?);
    }
    let section = if case.pages == 0.0 { "counts" } else { "spellings" };
    let place = |contender| [section, case.index, case.name, contender];
    bench.results.add(
        place(THREESIDED.name),
        &[("index_pages", median(pages)), ("worst_share_of_bound", share)],
    );

    let mut all = vec![(THREESIDED.name, plans)];
    for &(name, index, query) in case.peers {
        session.show_only("samples", &[index.to_owned()])?;
        // SP-GiST degenerates when its rows come in order.
        let table = if name == RANGE_SPGIST.name {
            RANGE_SPGIST.table("samples")
        } else {
            "samples".to_owned()
        };
        let mut plans = Vec::new();
        for query in spell(&query.unwrap_or(case.query).replace("samples", &table)) {
            let mut tried = Vec::new();
            for method in METHODS {
                session.run(&format!("SET enable_seqscan = off; SET {method} = off"))?;
                tried.push(time(session, &query)?);
                session.run(&format!("RESET enable_seqscan; RESET {method}"))?;
            }
            plans.extend(
                tried.into_iter().min_by(|a, b| a.execution_ms().total_cmp(&b.execution_ms())),
            );
        }
        all.push((name, plans));
    }
    for (name, plans) in all {
        bench.results.add_runs(place(name), &plans);
    }
    Ok(())
}

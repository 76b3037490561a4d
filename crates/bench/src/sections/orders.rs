//! The top k in orders other than that of y alone, on a table of jobs.

use anyhow::Result;

use super::Bench;
use crate::contender::{FLOOR, THREESIDED};
use crate::measure::time;
use crate::results::median;

const PEER: &str = "B-tree";
const RANKED: &str = "(due, priority DESC, made, id)";

/// When each job is due, where `#` is the number of rows. Either way, the later half of that span has the best priority.
const DATA: [(&str, &str); 2] =
    [("x order", "i"), ("scattered x", "(hashint4(i) & 2147483647) % #")];

/// A query with one index of ours, and with the B-tree that has its order.
struct Case {
    name: &'static str,
    index: &'static str,
    /// `@` is a moment in the first half of the span of `due`.
    condition: &'static str,
    order: &'static str,
    further_arms: u32,
}

const fn case(
    name: &'static str,
    index: &'static str,
    condition: &'static str,
    order: &'static str,
) -> Case {
    Case { name, index, condition, order, further_arms: 0 }
}

const BY_RANK: &str = "priority DESC, made, id";
const AFTER_CURSOR: &str = "due < @ AND (priority < 2 OR priority = 2 AND (made, id) > (timestamptz '2026-01-01 00:00:30+00', 30500))";
const CASES: [Case; 6] = [
    case("rank list", "ranked", "due < @", BY_RANK),
    Case { further_arms: 1, ..case("OR", "ranked", "(due IS NULL OR due < @)", BY_RANK) },
    case("cursor", "ranked", AFTER_CURSOR, BY_RANK),
    case("y DESC, x", "plain", "due < @", "priority DESC, due"),
    case("x under a threshold", "scored", "due < @ AND score > 0.999", "due DESC"),
    case("group first", "grouped", "due < @", "pinned DESC, score DESC"),
];

pub fn run(bench: &mut Bench) -> Result<()> {
    for (data, due) in DATA {
        bench.announce(format!("orders: loading {data}"));
        let (rows, due) = (bench.rows, due.replace('#', &bench.rows.to_string()));
        bench.session.run(&format!(
            "SELECT setseed(0); CREATE TABLE jobs AS
             SELECT i::int8 AS id, CASE WHEN i % 10007 <> 0 THEN {} END AS due,
                 CASE WHEN {due} > {rows} / 2 THEN 3 ELSE i % 3 END AS priority, {} AS made,
                 random() < 0.01 AS pinned, random() AS score
             FROM generate_series(1, {rows}) AS i",
            moment(&due),
            moment("i / 1000")
        ))?;
        bench.session.run("VACUUM ANALYZE jobs")?;
        builds(bench, data)?;
        bench.session.run(
            "CREATE INDEX plain ON jobs USING threesided (due, priority);
             CREATE INDEX scored ON jobs USING threesided (due, score);
             CREATE INDEX grouped ON jobs USING threesided (pinned, due, score)",
        )?;
        let mut peer_order = "";
        for case in &CASES {
            bench.announce(format!("orders: {data}, {}", case.name));
            if std::mem::replace(&mut peer_order, case.order) != case.order {
                let filtered = ["due", "score"]
                    .into_iter()
                    .filter(|it| case.condition.contains(it) && !case.order.contains(it));
                let other: String = filtered.map(|column| format!(", {column}")).collect();
                bench.session.run(&format!(
                    "DROP INDEX IF EXISTS peer; CREATE INDEX peer ON jobs ({}{other})",
                    case.order
                ))?;
            }
            [1, 20, 1000].into_iter().try_for_each(|k| measure(bench, data, case, k))?;
        }
        bench.session.run("DROP TABLE jobs")?;
    }
    Ok(())
}

fn moment(seconds: &str) -> String {
    format!("timestamptz '2026-01-01 00:00+00' + ({seconds}) * interval '1 s'")
}

/// Leaves the indexes `ranked` and `floor`.
fn builds(bench: &mut Bench, data: &str) -> Result<()> {
    let definitions =
        [format!("threesided {RANKED} WITH (rank_columns = 3)"), format!("btree {RANKED}")];
    bench.build_both(["rank build", data], "jobs", bench.rows, definitions)?;
    bench.session.run("ALTER INDEX ours RENAME TO ranked; ALTER INDEX theirs RENAME TO floor")
}

fn measure(bench: &mut Bench, data: &str, case: &Case, k: u32) -> Result<()> {
    let (session, name) = (&mut bench.session, format!("{}, top {k}", case.name));
    let columns = case.order.replace(" DESC", "");
    let (mut ours, mut floors, mut pages) = (Vec::new(), Vec::new(), Vec::new());
    let (mut queries, mut share) = (Vec::new(), 0.0f64);
    for fifth in 1..=5 {
        let at = format!(
            "timestamptz '{}'",
            session.text(&format!("SELECT {}", moment(&(bench.rows / 10 * fifth).to_string())))?
        );
        let condition = case.condition.replace('@', &at);
        let query = format!(
            "SELECT {columns} FROM jobs WHERE {condition} ORDER BY {} LIMIT {k}",
            case.order
        );
        session.show_only("jobs", &[case.index.to_owned()])?;
        let depth: f64 = match case.condition == AFTER_CURSOR {
            true => session.number(&format!(
                "SELECT count(*) FROM jobs WHERE due < {at} AND NOT ({condition})"
            ))?,
            false => 0.0,
        };
        session.verify(case.index, &query)?;
        let read = session.index_pages(case.index, &query)? as f64;
        share = share.max(
            read / (24.0 + (f64::from(k) + depth) / 40.0 + 6.0 * f64::from(case.further_arms)),
        );
        pages.push(read);
        ours.push(time(session, &query)?);
        queries.push(query);
        session.show_only("jobs", &["floor".to_owned()])?;
        floors.push(time(
            session,
            &format!("SELECT due, priority, id FROM jobs WHERE due >= {at} ORDER BY due LIMIT {k}"),
        )?);
    }
    session.show_only("jobs", &["peer".to_owned()])?;
    let middle = &queries[queries.len() / 2];
    session.run(middle)?;
    let peer = vec![time(session, middle)?];
    for (contender, plans) in [(THREESIDED.name, ours), (FLOOR, floors), (PEER, peer)] {
        bench.results.add_runs(["orders", data, &name, contender], &plans);
    }
    let values = [("index_pages", median(pages)), ("worst_share_of_bound", share)];
    bench.results.add(["orders", data, &name, THREESIDED.name], &values);
    Ok(())
}

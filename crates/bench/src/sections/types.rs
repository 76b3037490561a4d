//! Builds on the columns that applications have, beside a B-tree on the same.

use anyhow::Result;

use super::Bench;

const CASES: [(&str, &str); 6] = [
    ("timestamptz, float8", "at, score"),
    ("timestamptz, numeric(10, 2)", "at, price"),
    ("timestamptz, interval", "at, took"),
    ("random uuid, float8", "id, score"),
    ("1,000 tenants", "few, at, score"),
    ("200,000 tenants", "many, at, score"),
];

pub fn run(bench: &mut Bench) -> Result<()> {
    let rows = bench.rows / 5;
    bench.session.run(&format!(
        "SELECT setseed(0);
         CREATE TABLE typed AS
         SELECT timestamptz '2026-01-01' + i * interval '1 s' AS at, random() AS score, (random() * 1000)::numeric(10, 2) AS price,
                floor(random() * 3600000) * interval '1 ms' AS took, md5(i::text)::uuid AS id,
                floor(random() * 1000)::int AS few, floor(random() * 200000)::int AS many
         FROM generate_series(1, {rows}) AS i"
    ))?;
    bench.session.run("VACUUM (FREEZE, ANALYZE) typed")?;
    for (name, columns) in CASES {
        bench.announce(format!("building on {name}"));
        let definitions = ["threesided", "btree"].map(|method| format!("{method} ({columns})"));
        bench.build_both(["type build", name], "typed", rows, definitions)?;
        bench.session.run("DROP INDEX ours, theirs")?;
    }
    bench.session.run("DROP TABLE typed")
}

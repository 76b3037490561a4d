//! Top-k beside ParadeDB, on the one server that can load it.

use anyhow::{Result, ensure};
use threesided_harness::{Installation, Server};
use threesided_model::distribution::Distribution;

use super::{Bench, SETTINGS};
use crate::cells::{self, Query};
use crate::contender::{PARADEDB, THREESIDED};
use crate::measure::Oracle;
use crate::tables::Table;

pub fn run(bench: &mut Bench) -> Result<()> {
    let mut server =
        Server::init(Installation::named_by("THREESIDED_PARADEDB_CONFIG")?, &SETTINGS)?;
    server.start()?;
    let usual = std::mem::replace(&mut bench.session, server.connect()?);
    bench.session.run("CREATE EXTENSION threesided; CREATE EXTENSION pg_search")?;
    for distribution in [Distribution::Independent, Distribution::Trending] {
        let table = Table::generate(&mut bench.session, distribution, bench.rows)?;
        let (mut cells, contenders) = (cells::grid(&table), [THREESIDED, PARADEDB]);
        cells.retain(|cell| matches!(cell.queries[0], Query::Top { .. }));
        bench.build(["search build", "serial"], &table, &contenders, 1)?;
        bench.compare("search", &table, &cells, &contenders, &mut Oracle::default())?;
        bench.session.run(&format!("DROP TABLE {}", table.name))?;
    }
    bench.session = usual;
    for row in bench.results.rows("search") {
        let plan = row.plan(PARADEDB.name).unwrap_or_default();
        ensure!(plan == "Limit > Custom Scan", "ParadeDB did not take the top 10 itself: {plan}");
    }
    Ok(())
}

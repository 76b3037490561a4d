//! The query grid: in memory, beyond `shared_buffers`, and at ten times the size.

use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use threesided_harness::Session;
use threesided_model::distribution::Distribution;

use super::{Bench, SETTINGS};
use crate::cells::{self, Cell};
use crate::contender::*;
use crate::measure::{Cache, DEFAULT_METHODS, Oracle, Trial, time};
use crate::results::median;
use crate::tables::Table;

const BTREES_AND_OURS: [Contender; 3] = [THREESIDED, BTREE_XY, BTREE_YX];
const SERIAL_BUILD: [&str; 2] = ["build", "serial"];

/// These take minutes to build.
fn slow_peers(table: &Table) -> &'static [Contender] {
    if table.has_intervals { &[GIST, RANGE_GIST, RANGE_SPGIST] } else { &[GIST] }
}

/// For the slow peers, before anything is timed.
pub(super) fn build_two_at_a_time(bench: &Bench, jobs: Vec<(&Table, Contender)>) -> Result<()> {
    let jobs = Mutex::new(jobs);
    let work = |mut session: Session| {
        std::iter::from_fn(|| jobs.lock().ok()?.pop())
            .try_for_each(|(table, peer)| peer.build(&mut session, &table.name).map(drop))
    };
    let sessions = [bench.server.connect()?, bench.server.connect()?];
    std::thread::scope(|scope| {
        let threads = sessions.map(|session| scope.spawn(|| work(session)));
        threads.into_iter().try_for_each(|thread| thread.join().expect("a build does not panic"))
    })
}

impl Bench<'_> {
    /// Builds each index `rounds` times, taking turns, and leaves them all in place.
    pub(super) fn build(
        &mut self,
        place: [&str; 2],
        table: &Table,
        contenders: &[Contender],
        rounds: usize,
    ) -> Result<()> {
        let mut seconds = vec![Vec::new(); contenders.len()];
        for _ in 0..rounds {
            for (contender, seconds) in contenders.iter().zip(&mut seconds) {
                self.announce(format!("{}: building {}", table.name, contender.name));
                contender.drop(&mut self.session, &table.name)?;
                self.session.run("CHECKPOINT")?;
                seconds.push(contender.build(&mut self.session, &table.name)?);
            }
        }
        for (&contender, seconds) in contenders.iter().zip(seconds) {
            let nanos = median(seconds) * 1e9 / table.ys.len() as f64;
            self.results
                .add([place[0], &table.name, place[1], contender.name], &[("ns_per_row", nanos)]);
            self.note_size(place, table, contender)?;
        }
        Ok(())
    }

    fn note_size(&mut self, place: [&str; 2], table: &Table, contender: Contender) -> Result<()> {
        let bytes = contender.bytes(&mut self.session, &table.name)? / table.ys.len() as f64;
        self.results
            .add([place[0], &table.name, place[1], contender.name], &[("bytes_per_row", bytes)]);
        Ok(())
    }

    /// Measures each contender alone on the cells.
    pub(super) fn compare(
        &mut self,
        section: &str,
        table: &Table,
        cells: &[Cell],
        contenders: &[Contender],
        oracle: &mut Oracle,
    ) -> Result<()> {
        let (name, columns) =
            (table.name.as_str(), if section == "whole rows" { "*" } else { "x, y" });
        let cache = match section {
            "cold" => Cache::Kernel,
            "disk" => Cache::None,
            _ => Cache::SharedBuffers,
        };
        for contender in contenders {
            self.announce(format!("{name}: {section}, {}", contender.name));
            self.session.show_only(name, &[contender.index(name)])?;
            for cell in cells {
                let mut trial =
                    Trial { session: &mut self.session, oracle, table: name, columns, cache };
                if let Some(timing) = trial.of(*contender, cell)? {
                    let place = [section, name, &cell.name, contender.name];
                    self.results.add_runs(place, &timing.runs);
                    self.results.add(place, &timing.page_counts);
                }
            }
        }
        Ok(())
    }

    /// What the planner picks, with default settings, from a primary key, both B-trees and threesided.
    fn choice(
        &mut self,
        section: &str,
        table: &Table,
        cells: &[Cell],
        oracle: &mut Oracle,
    ) -> Result<()> {
        let (name, columns) =
            (table.name.as_str(), if section == "whole rows" { "*" } else { "x, y" });
        let mut indexes = BTREES_AND_OURS.map(|contender| contender.index(name)).to_vec();
        indexes.push(format!("{name}_pkey"));
        self.session.show_only(name, &indexes)?;
        for cell in cells {
            let (session, cache) = (&mut self.session, Cache::SharedBuffers);
            let mut trial = Trial { session, oracle, table: name, columns, cache };
            let runs = trial.cell(cell, THREESIDED, None)?.runs;
            self.results.add_runs([section, name, &cell.name, CHOSEN], &runs);
        }
        Ok(())
    }

    /// A B-tree's index-only scan of as many adjacent rows as each cell returns.
    fn floor(&mut self, section: &str, table: &Table) -> Result<()> {
        let name = &table.name;
        self.session.show_only(name, &[BTREE_XY.index(name)])?;
        let rows = self.results.rows(section);
        let sizes: Vec<_> = rows
            .iter()
            .filter(|row| row.data == name)
            .map(|row| (row.case.to_owned(), row.get(THREESIDED.name, "rows") as usize))
            .collect();
        self.session.run("SET enable_seqscan = off; SET enable_bitmapscan = off")?;
        for (case, rows) in sizes {
            let mut runs = Vec::new();
            for start in
                (0..cells::QUERIES_PER_CELL).map(|nth| (table.ys.len() - rows.max(1)) / 10 * nth)
            {
                let sql = format!(
                    "SELECT x, y FROM {name} WHERE x BETWEEN {} AND {}",
                    table.x(start),
                    table.x(start + rows.max(1) - 1)
                );
                self.session.analyze(&sql)?;
                runs.push(time(&mut self.session, &sql)?);
            }
            self.results.add_runs([section, name, &case, FLOOR], &runs);
        }
        self.session.run(DEFAULT_METHODS)
    }

    /// Prepared statements at random places, from two clients.
    fn throughput(&mut self, table: &Table) -> Result<()> {
        let (name, len) = (&table.name, table.ys.len() / 10);
        let window = format!(
            "x BETWEEN {0} + :start * interval '1 s' AND {0} + (:start + {len}) * interval '1 s'",
            table.x(0)
        );
        for contender in [THREESIDED, BTREE_XY, BTREE_YX, GIST] {
            self.announce(format!("{name}: throughput, {}", contender.name));
            self.session.show_only(name, &[contender.index(name)])?;
            let order = if contender.dialect == Dialect::Distance { "y <-> 99" } else { "y DESC" };
            let script = format!(
                "\\set start random(0, {})\nSELECT x, y FROM {name} WHERE {window} ORDER BY {order} LIMIT 10",
                9 * len
            );
            let rate = self.pgbench(&script, 2, &["--time=3"])?;
            self.results.add(
                ["throughput", name, "top 10 of 10%", contender.name],
                &[("per_second", rate)],
            );
        }
        Ok(())
    }

    fn parallel_builds(&mut self, table: &Table) -> Result<()> {
        self.session.run("SET max_parallel_maintenance_workers = 1")?;
        self.build(["build", "one worker"], table, &[THREESIDED, BTREE_XY], 3)?;
        self.session.run("RESET max_parallel_maintenance_workers")
    }
}

/// A table for each distribution, and one that `real` loads if its file was given.
pub(super) fn load_tables(
    bench: &mut Bench,
    distributions: &[Distribution],
    csv: Option<&Path>,
    real: fn(&mut Session, &Path) -> Result<Table>,
) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    for &distribution in distributions {
        bench.announce(format!("{}: loading", distribution.name()));
        tables.push(Table::generate(&mut bench.session, distribution, bench.rows)?);
    }
    tables.extend(csv.map(|csv| real(&mut bench.session, csv)).transpose()?);
    Ok(tables)
}

pub fn grid(bench: &mut Bench) -> Result<()> {
    let flights = bench.options.flights.as_deref();
    let tables = load_tables(bench, &Distribution::ALL, flights, Table::flights)?;
    bench.announce("building the GiST and SP-GiST indexes".to_owned());
    let jobs = tables.iter().flat_map(|table| slow_peers(table).iter().map(move |&it| (table, it)));
    build_two_at_a_time(bench, jobs.collect())?;

    for table in &tables {
        let (name, cells, oracle) =
            (table.name.as_str(), cells::grid(table), &mut Oracle::default());
        let contenders = [&BTREES_AND_OURS[..], &[BRIN], slow_peers(table)].concat();
        bench.session.run(&format!("ALTER TABLE {name} ADD PRIMARY KEY (id)"))?;
        bench.build(SERIAL_BUILD, table, &contenders[..2], 3)?;
        bench.build(SERIAL_BUILD, table, &contenders[2..4], 1)?;
        contenders[4..]
            .iter()
            .try_for_each(|&contender| bench.note_size(SERIAL_BUILD, table, contender))?;
        // For the expression indexes' statistics.
        bench.session.run(&format!("ANALYZE {name}; CHECKPOINT"))?;

        let mut parts = vec![(if name == "flights" { "flights" } else { "grid" }, &cells)];
        let interval_cells = cells::interval_cells(table);
        parts.extend(table.has_intervals.then_some(("intervals", &interval_cells)));
        let is_main =
            [Distribution::Independent, Distribution::Trending].iter().any(|it| it.name() == name);
        parts.extend(is_main.then_some(("whole rows", &cells)));
        for (section, cells) in parts {
            bench.compare(section, table, cells, &contenders, oracle)?;
            bench.choice(section, table, cells, oracle)?;
            if section != "whole rows" {
                bench.floor(section, table)?;
            }
        }
        if is_main {
            bench.throughput(table)?;
            bench.parallel_builds(table)?;
        }
        bench.session.run(&format!("DROP TABLE IF EXISTS {name}, {}", RANGE_SPGIST.table(name)))?;
    }
    Ok(())
}

/// threesided and the B-trees on a new table, over the cells named.
fn against_btrees(
    bench: &mut Bench,
    sections: &[&str],
    distribution: Distribution,
    rows: usize,
    names: &[&str],
) -> Result<()> {
    bench.announce(format!("{}: loading {rows} rows", distribution.name()));
    let table = Table::generate(&mut bench.session, distribution, rows)?;
    let (mut cells, oracle) = (cells::grid(&table), &mut Oracle::default());
    cells.retain(|cell| names.contains(&cell.name.as_str()));
    // A sequential scan of the larger table takes seconds, and each query needs one.
    cells.iter_mut().for_each(|cell| {
        cell.queries.truncate(if rows > bench.rows { 3 } else { cells::QUERIES_PER_CELL })
    });
    for contender in BTREES_AND_OURS {
        bench.build([&format!("{} build", sections[0]), "serial"], &table, &[contender], 1)?;
        for section in sections {
            bench.compare(section, &table, &cells, &[contender], oracle)?;
        }
        contender.drop(&mut bench.session, &table.name)?;
    }
    bench.session.run(&format!("DROP TABLE {}", table.name))
}

/// With `shared_buffers` a fraction of the index, and none of its pages there. The kernel has them at first, and then not.
pub fn cold(bench: &mut Bench) -> Result<()> {
    bench.restart_with(&format!("shared_buffers = {}kB", (bench.rows / 625).max(1024)))?;
    let names = ["100 matches in 10%", "10000 matches in 10%", "top 10 of 10%", "top 10 of 0.1%"];
    against_btrees(bench, &["cold", "disk"], Distribution::Trending, bench.rows, &names)?;
    bench.restart_with(SETTINGS[0])
}

/// The three upper levels, on a server.
pub fn uppers(bench: &mut Bench) -> Result<()> {
    for distribution in Distribution::ALL {
        let table = Table::generate(&mut bench.session, distribution, bench.rows)?;
        let (mut cells, contenders) = (cells::grid(&table), [THREESIDED, EMPST, EXPONENTIAL]);
        // Each query needs a sequential scan to check it.
        cells.iter_mut().for_each(|cell| cell.queries.truncate(3));
        bench.build(["upper build", "serial"], &table, &contenders, 1)?;
        bench.compare("upper grid", &table, &cells, &contenders, &mut Oracle::default())?;
        bench.session.run(&format!("DROP TABLE {}", table.name))?;
    }
    Ok(())
}

pub fn scale(bench: &mut Bench) -> Result<()> {
    let names = [
        "100 matches in 10%",
        "100 matches in 0.3%",
        "10000 matches in 1%",
        "top 10 of 10%",
        "top 10 of 0.1%",
    ];
    against_btrees(bench, &["scale"], Distribution::Independent, bench.rows * 10, &names)
}

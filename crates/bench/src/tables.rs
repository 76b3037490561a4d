//! Loading the tables. Each has an `id`, a time `x` and a value `y`.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use postgres::binary_copy::BinaryCopyInWriter;
use postgres::types::{ToSql, Type};
use threesided_harness::Session;
use threesided_model::distribution::{Distribution, X_STEP};
use threesided_model::three_columns::Points;

/// A table in x order, and the same values in memory, from which queries are chosen.
pub struct Table {
    pub name: String,
    /// Seconds since 1970, of each row. `None` means one second apart from [`START`].
    xs: Option<Vec<f64>>,
    /// Whether x is a plain number instead.
    is_map: bool,
    /// NaN stands for NULL.
    pub ys: Vec<f64>,
    /// Whether y is the time, in seconds from [`START`], at which an interval ends.
    pub has_intervals: bool,
}

/// 2020-01-01, in seconds since 1970.
const START: f64 = 1_577_836_800.0;

fn time_literal(seconds: f64) -> String {
    format!("to_timestamp({seconds:.6})")
}

impl Table {
    pub fn generate(
        session: &mut Session,
        distribution: Distribution,
        rows: usize,
    ) -> Result<Self> {
        Self::from_values(
            session,
            distribution.name(),
            distribution.values(rows).collect(),
            distribution == Distribution::Intervals,
        )
    }

    pub fn from_values(
        session: &mut Session,
        name: &str,
        ys: Vec<f64>,
        has_intervals: bool,
    ) -> Result<Self> {
        Self::load(session, name, ys, has_intervals, None)
    }

    /// A table that has a value `z` too.
    pub fn with_z(session: &mut Session, name: &str, points: &Points) -> Result<Self> {
        Self::load(session, name, points.ys.clone(), false, Some(&points.zs))
    }

    fn load(
        session: &mut Session,
        name: &str,
        mut ys: Vec<f64>,
        has_intervals: bool,
        zs: Option<&[f64]>,
    ) -> Result<Self> {
        let y_type = if has_intervals { Type::TIMESTAMPTZ } else { Type::FLOAT8 };
        let (z, columns) = if zs.is_some() { (", z float8", 4) } else { ("", 3) };
        session.run(&format!("BEGIN; DROP TABLE IF EXISTS {name}; CREATE TABLE {name} (id bigint, x timestamptz, y {y_type}{z})"))?;
        let sink =
            session.client.copy_in(&format!("COPY {name} FROM STDIN (FORMAT binary, FREEZE)"))?;
        let types = [Type::INT8, Type::TIMESTAMPTZ, y_type, Type::FLOAT8];
        let mut writer = BinaryCopyInWriter::new(sink, &types[..columns]);
        let time = |micros: f64| {
            SystemTime::UNIX_EPOCH
                + Duration::from_secs(START as u64)
                + Duration::from_micros(micros.round() as u64)
        };
        for (id, y) in (0_i64..).zip(&mut ys) {
            if has_intervals {
                *y = (*y * 1e3).round() / 1e3;
            }
            let end = time(*y * 1e6);
            let y: &(dyn ToSql + Sync) = if has_intervals { &end } else { y };
            let z = zs.map(|zs| zs[id as usize]);
            let row: [&(dyn ToSql + Sync); _] = [&id, &time((id * X_STEP) as f64), y, &z];
            writer.write(&row[..columns])?;
        }
        writer.finish()?;
        session.run("COMMIT")?;
        session.run(&format!("VACUUM ANALYZE {name}"))?;
        Ok(Self { name: name.to_owned(), xs: None, is_map: false, ys, has_intervals })
    }

    /// x is the scheduled departure and y the delay in minutes.
    pub fn flights(session: &mut Session, csv: &Path) -> Result<Self> {
        load_flights(session, csv, "all_flights")?;
        session.run("CREATE TABLE flights AS SELECT row_number() OVER (ORDER BY departure) AS id, departure AS x, dep_delay::float8 AS y FROM all_flights ORDER BY 1")?;
        session.run("VACUUM ANALYZE flights")?;
        Self::read(session, "flights", false)
    }

    /// x is the longitude and y the latitude. The file has a line of those two for each place.
    pub fn places(session: &mut Session, csv: &Path) -> Result<Self> {
        session.run("CREATE TEMPORARY TABLE listed (x float8, y float8)")?;
        let mut sink = session.client.copy_in("COPY listed FROM STDIN (FORMAT csv)")?;
        sink.write_all(&std::fs::read(csv)?)?;
        sink.finish()?;
        session.run("CREATE TABLE places AS SELECT row_number() OVER (ORDER BY x) AS id, x, y FROM listed ORDER BY 1; DROP TABLE listed")?;
        session.run("VACUUM ANALYZE places")?;
        Self::read(session, "places", true)
    }

    fn read(session: &mut Session, name: &str, is_map: bool) -> Result<Self> {
        let x = if is_map { "x" } else { "extract(epoch FROM x)::float8" };
        let rows = session
            .client
            .query(&format!("SELECT {x}, coalesce(y, 'NaN') FROM {name} ORDER BY id"), &[])?;
        let (xs, ys) = rows.iter().map(|row| (row.get::<_, f64>(0), row.get::<_, f64>(1))).unzip();
        Ok(Self { name: name.to_owned(), xs: Some(xs), is_map, ys, has_intervals: false })
    }

    /// The x of a row, in SQL.
    pub fn x(&self, row: usize) -> String {
        let x = self.xs.as_ref().map_or(START + row as f64, |xs| xs[row]);
        if self.is_map { self.y(x) } else { time_literal(x) }
    }

    /// A value of y, in SQL.
    pub fn y(&self, y: f64) -> String {
        if self.has_intervals { time_literal(START + y) } else { format!("'{y:e}'::float8") }
    }
}

/// The flights that left New York in 2013, in order of scheduled departure.
pub fn load_flights(session: &mut Session, csv: &Path, name: &str) -> Result<()> {
    let text = std::fs::read_to_string(csv)?;
    let columns: Vec<_> = text
        .lines()
        .next()
        .unwrap_or_default()
        .split(',')
        .map(|column| format!("\"{}\" text", column.replace('"', "")))
        .collect();
    session.run(&format!("CREATE TEMPORARY TABLE raw ({})", columns.join(", ")))?;
    let mut sink = session.client.copy_in("COPY raw FROM STDIN (FORMAT csv, HEADER, NULL 'NA')")?;
    sink.write_all(text.as_bytes())?;
    sink.finish()?;
    session.run(&format!(
        "CREATE TABLE {name} AS
         SELECT time_hour::timestamptz + minute::int * interval '1 minute' AS departure, dep_delay::int, carrier, flight::int, origin, dest, air_time::int
         FROM raw ORDER BY 1;
         DROP TABLE raw"
    ))?;
    session.run(&format!("VACUUM ANALYZE {name}"))
}

//! The grid of queries. Each cell has several, at different places in the table.

use rand::Rng as _;
use threesided_core::Side;
use threesided_model::rng;
use threesided_model::three_columns::{Cuboid, Points, Z_RANGES};

use crate::contender::{CUBE_OF_ROW, Dialect};
use crate::tables::Table;

pub const QUERIES_PER_CELL: usize = 9;
const BOXES_PER_CELL: usize = 3;
const THRESHOLD_WINDOWS: [f64; 4] = [50.0, 10.0, 1.0, 0.3];
const TOP_WINDOWS: [f64; 5] = [50.0, 10.0, 1.0, 0.3, 0.1];
const TOP: usize = 10;

pub enum Query {
    Threshold {
        window: String,
        bound: String,
    },
    /// `beyond` is better than any y.
    Top {
        window: String,
        side: Side,
        beyond: String,
    },
    Overlap {
        from: String,
        to: String,
    },
    /// A query with a further bound, and its end for a spatial index.
    Boxed {
        query: Box<Query>,
        spatial: String,
    },
}

pub struct Cell {
    pub name: String,
    pub queries: Vec<Query>,
}

impl Query {
    /// `None` if an index of this dialect cannot serve it.
    pub fn sql(&self, table: &str, columns: &str, dialect: Dialect) -> Option<String> {
        let rest = match (self, dialect) {
            (Self::Boxed { spatial, .. }, Dialect::Spatial) => spatial.clone(),
            (Self::Boxed { query, .. }, _) => return query.sql(table, columns, dialect),
            (Self::Overlap { from, to }, Dialect::Range) if from == to => {
                format!("tstzrange(x, y, '[]') @> {from}")
            }
            (Self::Overlap { from, to }, Dialect::Range) => {
                format!("tstzrange(x, y, '[]') && tstzrange({from}, {to}, '[]')")
            }
            (_, Dialect::Range | Dialect::Spatial) => return None,
            (Self::Overlap { from, to }, _) => format!("x <= {to} AND y >= {from}"),
            (Self::Threshold { window, bound }, _) => format!("{window} AND {bound}"),
            (Self::Top { window, beyond, .. }, Dialect::Distance) => {
                format!("{window} ORDER BY y <-> {beyond} LIMIT {TOP}")
            }
            (Self::Top { window, side, .. }, _) => {
                let more =
                    if dialect == Dialect::Search { "id @@@ pdb.all()" } else { "y IS NOT NULL" };
                let direction = if *side == Side::Low { "" } else { "DESC" };
                format!("{window} AND {more} ORDER BY y {direction} LIMIT {TOP}")
            }
        };
        Some(format!("SELECT {columns} FROM {table} WHERE {rest}"))
    }

    /// One short row that differs if the answer does. Rows that tie in a top 10 may differ in x.
    pub fn digest(&self, sql: &str) -> String {
        let row = match self {
            Self::Boxed { query, .. } => return query.digest(sql),
            Self::Top { .. } => "y",
            _ => "x, y",
        };
        format!("SELECT count(*), sum(hash_record(ROW({row}))) FROM ({sql}) AS answer")
    }
}

/// Windows are in percent of the rows, and alternate between the two ends of y.
pub fn grid(table: &Table) -> Vec<Cell> {
    let (rows, rng) = (table.ys.len(), &mut rng(7));
    let mut place = |percent: f64| {
        let len = ((rows as f64 * percent / 100.0) as usize).max(1);
        let start = rng.random_range(0..=rows - len);
        (
            start..start + len,
            format!("x BETWEEN {} AND {}", table.x(start), table.x(start + len - 1)),
        )
    };
    let mut cells = Vec::new();
    for matches in [100, 10_000] {
        for percent in THRESHOLD_WINDOWS
            .into_iter()
            .filter(|percent| rows as f64 * percent / 100.0 >= 2.0 * matches as f64)
        {
            let query = |nth: usize| {
                let (range, window) = place(percent);
                Query::Threshold {
                    window,
                    bound: threshold(table, &table.ys[range], matches, Side::BOTH[nth % 2]),
                }
            };
            cells.push(Cell {
                name: format!("{matches} matches in {percent}%"),
                queries: (0..QUERIES_PER_CELL).map(query).collect(),
            });
        }
    }
    let (least, greatest) = table
        .ys
        .iter()
        .fold((f64::MAX, f64::MIN), |(least, greatest), &y| (least.min(y), greatest.max(y)));
    for percent in TOP_WINDOWS {
        let query = |nth: usize| Query::Top {
            window: place(percent).1,
            side: Side::BOTH[nth % 2],
            beyond: table.y([least - 1.0, greatest + 1.0][nth % 2]),
        };
        cells.push(Cell {
            name: format!("top {TOP} of {percent}%"),
            queries: (0..QUERIES_PER_CELL).map(query).collect(),
        });
    }
    cells
}

/// A bound that about `matches` of the values pass. Where ties at that end would let in many times
/// as many, it takes the other end.
fn threshold(table: &Table, values: &[f64], matches: usize, preferred: Side) -> String {
    let mut values: Vec<_> = values.iter().copied().filter(|y| !y.is_nan()).collect();
    let [first, second] = [preferred, preferred.opposite()].map(|side| {
        let nth = matches.min(values.len()) - 1;
        let bound = *values.select_nth_unstable_by(nth, |a, b| side.orient(a.total_cmp(b))).1;
        let passing = values.iter().filter(|y| side.orient(y.total_cmp(&bound)).is_le()).count();
        (passing, format!("y {} {}", if side == Side::Low { "<=" } else { ">=" }, table.y(bound)))
    });
    if first.0 > 2 * matches && second.0 < first.0 { second.1 } else { first.1 }
}

pub fn interval_cells(table: &Table) -> Vec<Cell> {
    let rng = &mut rng(8);
    let mut cell = |(name, seconds): (&str, usize)| {
        let query = |_| {
            let start = rng.random_range(0..table.ys.len());
            Query::Overlap { from: table.x(start), to: table.x(start + seconds) }
        };
        Cell { name: name.to_owned(), queries: (0..QUERIES_PER_CELL).map(query).collect() }
    };
    [("hold a point", 0), ("overlap an hour", 3600)].map(&mut cell).into()
}

/// Each range of z, with windows of 10% and 1% of x: `y >= m` for 100 and 10,000 matches, and the top 10.
pub fn slab_cells(table: &Table, points: &Points) -> Vec<Cell> {
    let (rng, mut cells) = (&mut rng(9), Vec::new());
    for (z_share, x_share) in Z_RANGES.into_iter().flat_map(|z| [(z, 10.0), (z, 1.0)]) {
        let cuboids: Vec<_> =
            (0..QUERIES_PER_CELL).map(|_| points.cuboid(rng, z_share, x_share, 10_000)).collect();
        let expected = table.ys.len() as f64 * z_share * x_share / 1e4;
        for matches in [Some(100), Some(10_000), None] {
            if matches.is_some_and(|matches| matches > 100 && expected < 2.0 * matches as f64) {
                continue;
            }
            let what = matches.map_or(format!("top {TOP}"), |matches| format!("{matches} matches"));
            cells.push(Cell {
                name: format!("{what}, z {z_share}%, x {x_share}%"),
                queries: cuboids.iter().map(|cuboid| box_query(table, cuboid, matches)).collect(),
            });
        }
    }
    cells
}

fn box_query(table: &Table, cuboid: &Cuboid, matches: Option<usize>) -> Query {
    let [z_from, z_to] = [cuboid.z.start(), cuboid.z.end()].map(|&z| table.y(z));
    let [x_from, x_to] = [cuboid.rows.start, cuboid.rows.end - 1].map(|row| table.x(row));
    let window = format!("z BETWEEN {z_from} AND {z_to} AND x BETWEEN {x_from} AND {x_to}");
    let least = matches.and_then(|matches| cuboid.best_ys.get(matches - 1));
    let (least, beyond) = (table.y(least.copied().unwrap_or(0.0)), table.y(2.0));
    let corner = |z, x, y| format!("ARRAY[{z}, date_part('epoch', {x} AT TIME ZONE 'UTC'), {y}]");
    let (low, high) = (corner(&z_from, &x_from, &least), corner(&z_to, &x_to, &beyond));
    let mut spatial = format!("{CUBE_OF_ROW} <@ cube({low}, {high})");
    let query = if matches.is_some() {
        Query::Threshold { window, bound: format!("y >= {least}") }
    } else {
        spatial += &format!(" ORDER BY {CUBE_OF_ROW} ~> -6 LIMIT {TOP}");
        Query::Top { window, side: Side::High, beyond }
    };
    Query::Boxed { query: query.into(), spatial }
}

/// Boxes of every shape around random rows, and the top 10 from a bound. Windows are in percent of the rows.
pub fn box_cells(table: &Table) -> Vec<Cell> {
    let (rows, rng, mut cells) = (table.ys.len(), &mut rng(10), Vec::new());
    for percent in [100.0, 10.0, 1.0, 0.3, 0.1] {
        let len = (rows as f64 * percent / 100.0) as usize;
        let mut queries = [const { Vec::new() }; 4];
        for _ in 0..BOXES_PER_CELL {
            let start = rng.random_range(0..=rows - len);
            let mut ys = table.ys[start..][..len].to_vec();
            ys.sort_unstable_by(f64::total_cmp);
            let [left, right] = [start, start + len - 1].map(|row| table.x(row));
            let window = format!("x BETWEEN {left} AND {right}");
            for (matches, queries) in
                [1, 100, 5000].into_iter().zip(&mut queries).filter(|it| 2 * it.0 <= len)
            {
                let first = rng.random_range(0..=len - matches);
                let [low, high] = [first, first + matches - 1].map(|at| table.y(ys[at]));
                let bound = if matches == 1 {
                    format!("y = {low}")
                } else {
                    format!("y BETWEEN {low} AND {high}")
                };
                let spatial =
                    format!("plane(x, y) <@ box(plane({left}, {low}), plane({right}, {high}))");
                queries.push(Query::Boxed {
                    query: Query::Threshold { window: window.clone(), bound }.into(),
                    spatial,
                });
            }
            let window = format!("{window} AND y >= {}", table.y(ys[rng.random_range(0..len)]));
            queries[3].push(Query::Top { window, side: Side::Low, beyond: String::new() });
        }
        let names = ["y =", "100 matches", "5000 matches", "top 10 from a bound"];
        let asked = names.into_iter().zip(queries).filter(|(_, queries)| !queries.is_empty());
        cells.extend(
            asked.map(|(name, queries)| Cell { name: format!("{name} in {percent}%"), queries }),
        );
    }
    cells
}

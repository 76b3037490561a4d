//! Random tables, writes and queries.

use rand::Rng as _;
use rand::seq::IndexedRandom;
use threesided_model::Rng;

pub fn pick<T: Clone>(rng: &mut Rng, from: &[T]) -> T {
    from.choose(rng).expect("there are choices").clone()
}

#[derive(Clone, Copy)]
pub struct Type {
    name: &'static str,
    /// An expression that grows with the integer `#`.
    value: &'static str,
    /// Literals that need care.
    special: &'static [&'static str],
    /// The types that share its operator family.
    family: &'static str,
}

const fn of(
    name: &'static str,
    family: &'static str,
    value: &'static str,
    special: &'static [&'static str],
) -> Type {
    Type { name, value, special, family }
}

const FLOATS: &[&str] = &["NaN", "Infinity", "-Infinity", "-0", "0", "0.1"];
const TIMES: &[&str] = &["infinity", "-infinity", "2018-11-04 00:30", "2018-02-17 23:30"];

pub const ORDERED: [Type; 17] = [
    of("int2", "int", "# % 30000", &["-32768", "32767"]),
    of("int4", "int", "#", &["-2147483648", "2147483647"]),
    of("int8", "int", "# * 1000::int8", &["-9223372036854775808", "9223372036854775807"]),
    of("count", "int", "#", &["0"]),
    of("float4", "float", "# / 10.0", FLOATS),
    of("float8", "float", "# / 10.0", FLOATS),
    of("date", "time", "date '2018-11-04' + # / 8", &["infinity", "-infinity", "5000000-01-01"]),
    of("timestamp", "time", "timestamp '2018-11-04' + # * interval '20 min'", TIMES),
    of("timestamptz", "time", "timestamptz '2018-11-04 03:00+00' + # * interval '20 min'", TIMES),
    of(
        "numeric",
        "numeric",
        "# / 100.0",
        &["NaN", "Infinity", "-Infinity", "0.000", "1e40", "-1e-40"],
    ),
    of("numeric", "numeric", "sign(#) * 7 + # * 1e-19", &["7", "7.0", "-7.00"]),
    of("time", "clock", "time '12:00' + # * interval '1 s'", &["00:00", "24:00"]),
    of(
        "interval",
        "interval",
        "# * interval '1 day'",
        &["1 mon", "720 hours", "-178000000 years", "170000000 years"],
    ),
    of("money", "money", "# / 4.0", &["-92233720368547758.08", "92233720368547758.07"]),
    of(
        "uuid",
        "uuid",
        "lpad(to_hex(# / 50 + 99999), 16, '0') || lpad(to_hex(# + 99999), 16, '0')",
        &["ffffffffffffffffffffffffffffffff"],
    ),
    of(
        "inet",
        "inet",
        "set_masklen(inet '10.1.0.0' + #, 20 + abs(#) % 13)",
        &["0.0.0.0/0", "::1", "::/0", "ffff::/16"],
    ),
    of("bool", "bool", "# > 0", &["true", "false"]),
];

const GROUP_ONLY: [Type; 4] = [
    of("mood", "mood", "(enum_range(NULL::mood))[abs(#) % 3 + 1]", &["calm"]),
    of("text", "text", "chr(65 + abs(#) % 3 + abs(#) % 2 * 32) || # / 6", &["", "a", "A", "é"]),
    of("varchar", "text", "repeat('pad', abs(#) % 3 * 40) || #", &["", " "]),
    of("text", "text", "#", &[""]),
];

pub const SETUP: &str = "CREATE DOMAIN count AS integer; CREATE TYPE mood AS ENUM ('sad', 'glad');
    ALTER TYPE mood ADD VALUE 'calm' BEFORE 'glad'";

#[derive(Clone)]
pub struct Column {
    pub name: String,
    kind: Type,
    collation: String,
    /// Values come from the integers between `-spread` and `spread`, plus `trend` times the id.
    spread: i32,
    trend: i32,
}

impl Column {
    fn cast(kind: Type, number: &str) -> String {
        format!("({})::{}", kind.value.replace('#', &format!("({number})")), kind.name)
    }

    /// For the row whose id is `i`.
    fn generator(&self, rng: &mut Rng) -> String {
        let noise = |rng: &mut Rng| {
            format!("abs(hashint4extended(i, {}) % 1000003)::int", rng.random::<u16>())
        };
        let number = format!(
            "{} % {} - {} + i * {}",
            noise(rng),
            2 * self.spread + 1,
            self.spread,
            self.trend
        );
        let specials = self
            .kind
            .special
            .iter()
            .map(|special| format!("'{special}'"))
            .collect::<Vec<_>>()
            .join(", ");
        format!(
            "CASE WHEN {} % 100 < {} THEN (ARRAY[{specials}, NULL]::{}[])[{} % {} + 1] ELSE {} END",
            noise(rng),
            pick(rng, &[0, 3, 30]),
            self.kind.name,
            noise(rng),
            self.kind.special.len() + 1,
            Self::cast(self.kind, &number)
        )
    }

    /// Like the column's values, and of its type or another of its family.
    pub fn constant(&self, rng: &mut Rng, rows: i32, own_type: bool) -> String {
        let family: Vec<_> =
            ORDERED.into_iter().filter(|kind| kind.family == self.kind.family).collect();
        let kind = if own_type || family.is_empty() || rng.random_bool(0.7) {
            self.kind
        } else {
            pick(rng, &family)
        };
        if rng.random_ratio(1, 10) {
            return format!("'{}'::{}", pick(rng, kind.special), kind.name);
        }
        Self::cast(
            kind,
            &(rng.random_range(-self.spread..=self.spread)
                + rng.random_range(0..=rows) * self.trend)
                .to_string(),
        )
    }

    fn condition(&self, rng: &mut Rng, rows: i32, equality_weight: u32) -> String {
        let (name, own_type) = (&self.name, rng.random_bool(0.5));
        let choice = rng.random_range(0..20 + equality_weight);
        let operator = pick(rng, &["<", "<=", ">=", ">"]);
        let mut constant = |own_type| self.constant(rng, rows, own_type);
        match choice {
            0 => format!("{name} IS NULL"),
            1 => format!("{name} IS NOT NULL"),
            2 | 3 => format!(
                "{name} = ANY (ARRAY[{}, NULL, {}, {}])",
                constant(true),
                constant(true),
                constant(true)
            ),
            4 => format!("{name} {operator} ANY (ARRAY[{}, {}])", constant(true), constant(true)),
            5 => format!("{name} {operator} (SELECT {} WHERE {own_type})", constant(false)),
            6..=8 => format!("{name} BETWEEN {} AND {}", constant(own_type), constant(own_type)),
            9 | 10 => format!("{} {operator} {name}", constant(own_type)),
            11..=19 => format!("{name} {operator} {}", constant(own_type)),
            _ => format!("{name} = {}", constant(own_type)),
        }
    }
}

/// The table `t` and its index `t_index`.
pub struct Table {
    /// The groups, x and y.
    pub keys: Vec<Column>,
    pub is_partial: bool,
    has_slabs: bool,
    padding: u32,
    pub rows: i32,
}

impl Table {
    pub fn random(rng: &mut Rng, collations: &[String]) -> Self {
        let groups = pick(rng, &[0, 0, 1, 1, 2]);
        let column = |at: usize| {
            let is_group = at < groups;
            let kind = if is_group && rng.random_bool(0.6) {
                pick(rng, &GROUP_ONLY)
            } else {
                pick(rng, &ORDERED)
            };
            Column {
                name: if is_group { format!("g{at}") } else { ["x", "y"][at - groups].to_owned() },
                kind,
                collation: if kind.family == "text" {
                    format!("COLLATE {}", pick(rng, collations))
                } else {
                    String::new()
                },
                spread: pick(rng, if is_group { &[1, 3, 40] } else { &[2, 50, 3000] }),
                trend: if is_group { 0 } else { pick(rng, &[0, 0, 1, -1]) },
            }
        };
        let keys = (0..groups + 2).map(column).collect();
        Self {
            has_slabs: groups > 0 && rng.random(),
            keys,
            is_partial: rng.random_ratio(1, 8),
            padding: pick(rng, &[0, 60, 480]),
            rows: 0,
        }
    }

    pub fn create(&self) -> String {
        let columns: String = self
            .keys
            .iter()
            .map(|key| format!("{} {} {}, ", key.name, key.kind.name, key.collation))
            .collect();
        format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id integer, {columns} padding text, touched integer) WITH (fillfactor = 90)"
        )
    }

    fn names(&self) -> String {
        self.keys.iter().map(|key| key.name.as_str()).collect::<Vec<_>>().join(", ")
    }

    pub fn create_index(&self, rng: &mut Rng) -> String {
        format!(
            "CREATE INDEX t_index ON t USING threesided ({}) {} WITH (fillfactor = {}, covers = {}, upper = {}, slabs = {}) {}",
            self.names(),
            if self.padding > 0 { "INCLUDE (id, padding)" } else { "" },
            pick(rng, &[10, 10, 90, 100]),
            pick(rng, &["both", "both", "low", "high"]),
            pick(rng, &crate::UPPERS),
            self.has_slabs,
            if self.is_partial { "WHERE id % 3 <> 0" } else { "" },
        )
    }

    pub fn insert(&mut self, rng: &mut Rng, rows: i32) -> String {
        let values: String = self.keys.iter().map(|key| key.generator(rng) + ", ").collect();
        self.rows += rows;
        format!(
            "INSERT INTO t SELECT i, {values} nullif(repeat('p', i * 7 % {}), '') FROM generate_series({}, {}) AS i",
            self.padding + 1,
            self.rows - rows + 1,
            self.rows
        )
    }

    pub fn write(&mut self, rng: &mut Rng) -> String {
        let (key, share) = (pick(rng, &self.keys), pick(rng, &[2, 5, 30]));
        match rng.random_range(0..8) {
            0 => {
                format!("DELETE FROM t WHERE {} AND id % 5 <> 0", key.condition(rng, self.rows, 1))
            }
            1 => format!("DELETE FROM t WHERE id % {share} = 1"),
            2 => format!(
                "UPDATE t SET {} = {} WHERE id % {share} = 0",
                key.name,
                key.constant(rng, self.rows, true)
            ),
            3 => format!("UPDATE t SET touched = id WHERE id % {share} = 0"),
            4 => format!("BEGIN; {}; ROLLBACK", self.insert(rng, 200)),
            5 => self.insert(rng, 150),
            _ => "VACUUM ANALYZE t".to_owned(),
        }
    }

    /// A query whose rows, and their order if it has one, are fully determined.
    pub fn query(&self, rng: &mut Rng) -> String {
        let mut conditions = vec![if self.is_partial { "id % 3 <> 0" } else { "true" }.to_owned()];
        let ranged = self.keys.len() - 2 - usize::from(self.has_slabs);
        for (at, key) in self.keys.iter().enumerate() {
            for _ in 0..pick(rng, &[0, 1, 1, 1, 1, 2]) {
                conditions.push(key.condition(rng, self.rows, if at < ranged { 25 } else { 1 }));
            }
        }
        let columns = match rng.random_range(0..4) {
            0 => "id, touched".to_owned(),
            1 if self.padding > 0 => format!("id, length(padding), {}", self.names()),
            _ => self.names(),
        };
        let from = format!("FROM t WHERE {}", conditions.join(" AND "));
        let direction = |rng: &mut Rng| pick(rng, &["", "DESC", "NULLS FIRST", "DESC NULLS LAST"]);
        let (y, limit) = (direction(rng), pick(rng, &[1, 10, 150, 5000]));
        let x = if rng.random_bool(0.7) {
            y.split(' ').next().filter(|word| *word == "DESC").unwrap_or("")
        } else {
            direction(rng)
        };
        match rng.random_range(0..6) {
            0 => format!("SELECT {columns} {from} ORDER BY y {y}, id LIMIT {limit} OFFSET 2"),
            1 => format!("SELECT {columns} {from} ORDER BY y {y}, x {x}, id LIMIT {limit}"),
            2 => format!(
                "SELECT r::text FROM (SELECT {columns} {from} ORDER BY y {y}, x {x} FETCH FIRST {limit} ROWS WITH TIES) AS r ORDER BY 1"
            ),
            _ => format!("SELECT {columns} {from}"),
        }
    }
}

//! Random columns, their values, and conditions on them.

use rand::Rng as _;
use threesided_model::Rng;

use super::pick;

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

const ORDERED: [Type; 18] = [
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
    of("oid", "oid", "# + 99999", &["0", "4294967295"]),
    of("bool", "bool", "# > 0", &["true", "false"]),
];

const GROUP_ONLY: [Type; 3] = [
    of("mood", "mood", "(enum_range(NULL::mood))[abs(#) % 3 + 1]", &["calm"]),
    of("bytea", "bytea", "int4send(# * 256)", &["", "\\x00", "\\x0000", "\\xff"]),
    of("citext", "citext", "chr(65 + abs(#) % 3 + abs(#) % 2 * 32) || # / 6", &["", "a", "A"]),
];

/// In a rank these need the C collation.
const TEXTS: [Type; 6] = [
    of(
        "char(9)",
        "text",
        "chr(65 + abs(#) % 2 * 32) || # * 99999::int8",
        &["", "a", "A ", "12345678"],
    ),
    of("bpchar", "text", "# / 2 || repeat(' ', abs(#) % 2)", &[" ", "a", "a  "]),
    of("name", "text", "'prefix' || #", &["", "a", "A", "prefix"]),
    of("text", "text", "chr(65 + abs(#) % 3 + abs(#) % 2 * 32) || # / 6", &["", "a", "A", "é"]),
    of("varchar", "text", "repeat('pad', abs(#) % 3 * 40) || #", &["", " "]),
    of("text", "text", "#", &[""]),
];

/// Types for the ends of an interval, and their range types. No value here overflows in a range.
const ENDS: [(Type, &str); 6] = [
    (of("int4", "int", "#", &["-2147483648", "0"]), "int4range"),
    (of("int8", "int", "#", &["0"]), "int8range"),
    (ORDERED[6], "daterange"),
    (ORDERED[7], "tsrange"),
    (ORDERED[8], "tstzrange"),
    (ORDERED[9], "numrange"),
];

const ZONED_BUCKETS: [&str; 12] = [
    "date_trunc('day', x)",
    "date_trunc('hour', x)",
    "x::date",
    "date_trunc('hour', x - interval '50 min')",
    "(x + interval '1 day')::date",
    "extract(hour FROM x)",
    "to_char(x, 'YYYY-MM-DD')",
    "date_trunc('week', x AT TIME ZONE 'America/St_Johns')",
    "date_trunc('hour', x AT TIME ZONE 'UTC' AT TIME ZONE 'America/Sao_Paulo')",
    "date_trunc('hour', x AT TIME ZONE 'America/Sao_Paulo')",
    "date_bin('100 hours', x, '2018-01-01')",
    "floor(extract(epoch FROM x) / 30000) * 30000",
];

pub const SETUP: &str = "CREATE EXTENSION citext; CREATE DOMAIN count AS integer; CREATE TYPE mood AS ENUM ('sad', 'glad');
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
    /// `collations` are those that the server has.
    pub fn random(rng: &mut Rng, name: String, is_group: bool, collations: &[String]) -> Self {
        let kind = match rng.random_range(0..10) {
            0..3 if is_group => pick(rng, &GROUP_ONLY),
            3..6 if is_group => pick(rng, &TEXTS),
            9 => pick(rng, &TEXTS),
            _ => pick(rng, &ORDERED),
        };
        let collation = match kind.family {
            "text" if is_group => format!("COLLATE {}", pick(rng, collations)),
            "text" => "COLLATE \"C\"".to_owned(),
            _ => String::new(),
        };
        Self {
            name,
            kind,
            collation,
            spread: pick(rng, if is_group { &[1, 3, 40] } else { &[2, 2, 50, 3000] }),
            trend: if is_group { 0 } else { pick(rng, &[0, 0, 1, -1]) },
        }
    }

    /// The columns x and y of an interval, and the name of their range type.
    pub fn ends(rng: &mut Rng) -> ([Self; 2], &'static str) {
        let ((kind, range), spread, trend) =
            (pick(rng, &ENDS), pick(rng, &[2, 50]), pick(rng, &[0, 1]));
        (
            ["x", "y"].map(|name| Self {
                name: name.to_owned(),
                kind,
                collation: String::new(),
                spread,
                trend,
            }),
            range,
        )
    }

    pub fn is_time(&self) -> bool {
        self.kind.name.starts_with("timestamp")
    }

    pub fn has_extremes(&self) -> bool {
        !["uuid", "bool"].contains(&self.kind.name)
    }

    /// Its sums and averages that are the same in any order, and cannot overflow.
    pub fn totals(&self) -> &'static [&'static str] {
        match self.kind.family {
            "int" | "numeric" => &["pg_catalog.count", "sum", "avg"],
            // Without its schema, `count` of a text would be a cast to the domain of that name.
            _ => &["pg_catalog.count"],
        }
    }

    /// Whether every version has `min` and `max` for it.
    pub fn has_moving_extremes(&self) -> bool {
        self.has_extremes() && self.kind.name != "bytea"
    }

    /// One of its values, as its own type or as another of its family that can hold it.
    pub fn in_its_family(&self, value: &str, rng: &mut Rng) -> String {
        let casts: &[_] = match self.kind.name {
            "int2" | "int4" => &["", "::int8"],
            "float4" => &["", "::float8"],
            "timestamp" | "timestamptz" => &["", "::date", "::timestamp", "::timestamptz"],
            _ => &[""],
        };
        format!("{value}{}", pick(rng, casts))
    }

    /// What equal values of the column have in common, however they are written.
    pub fn fingerprint(&self, value: &str) -> String {
        if self.kind.name == "money" {
            value.to_owned()
        } else {
            format!("hash_array(ARRAY[{value}])")
        }
    }

    /// For a column called x.
    pub fn bucket(&self, rng: &mut Rng) -> Option<&'static str> {
        let choices: &[_] = match self.kind.family {
            "int" => &["x / 7", "x / 30000 * 30000", "floor(x / 40.0)", "x", "x - x % 50"],
            "float" if self.kind.name == "float8" => &["floor(x / 20) + 0"],
            "time" if self.is_time() => &ZONED_BUCKETS,
            "time" => &["x", "extract(year FROM x)", "floor(extract(epoch FROM x) / 864000)"],
            _ => return None,
        };
        Some(pick(rng, choices))
    }

    pub fn definition(&self) -> String {
        format!("{} {} {}", self.name, self.kind.name, self.collation)
    }

    fn cast(kind: Type, number: &str) -> String {
        format!("({})::{}", kind.value.replace('#', &format!("({number})")), kind.name)
    }

    /// For the row whose id is `i`.
    pub fn generator(&self, rng: &mut Rng) -> String {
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
        let value = self.uncollated(rng, rows, own_type);
        // A name has the C collation, which would clash with the column's.
        if self.kind.name == "name" { format!("({value} {})", self.collation) } else { value }
    }

    fn uncollated(&self, rng: &mut Rng, rows: i32, own_type: bool) -> String {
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

    pub fn condition(&self, rng: &mut Rng, rows: i32, equality_weight: u32) -> String {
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

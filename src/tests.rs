//! Tests that run inside a backend, under `cargo pgrx test`.

#[pgrx::pg_schema]
mod tests {
    use pgrx::pg_sys::{self, Datum};
    use pgrx::prelude::*;
    use threesided_core::OwnedValue;

    use crate::types::{Codec, Column, InetForm, TextForm};

    /// The encoding of each literal, and its dense rank in PostgreSQL's own order.
    fn encode(type_name: &str, literals: &str) -> Vec<(OwnedValue, i64)> {
        encode_as(type_name, literals, InetForm::Compact)
    }

    fn encode_as(type_name: &str, literals: &str, addresses: InetForm) -> Vec<(OwnedValue, i64)> {
        let sql = format!(
            "SELECT v, dense_rank() OVER (ORDER BY v) FROM (SELECT t::{type_name} FROM ({literals}) AS l (t)) AS c (v) ORDER BY v"
        );
        Spi::connect(|client| {
            let rows = client.select(&sql, None, &[]).unwrap();
            let type_oid = rows.column_type_oid(1).unwrap().value();
            let codec = Codec::of(type_oid).unwrap();
            let text = if codec.is_text() { TextForm::Prefix } else { TextForm::Plain };
            let column = Column {
                codec,
                type_oid,
                collation: pg_sys::C_COLLATION_OID,
                text,
                scale: Some(2),
                addresses,
            };
            let encode = |row: pgrx::spi::SpiHeapTupleData| {
                let datum: Datum = row.get::<pgrx::AnyElement>(1).unwrap().unwrap().datum();
                // SAFETY: the codec is that of the column's type.
                (unsafe { column.value(datum) }, row.get(2).unwrap().unwrap())
            };
            rows.map(encode).collect()
        })
    }

    fn assert_keeps_order(type_name: &str, literals: &str) {
        Spi::run("SELECT setseed(0)").unwrap();
        let values = encode(type_name, literals);
        assert!(values.len() > 5);
        for pair in values.windows(2) {
            let ((a, a_rank), (b, b_rank)) = (&pair[0], &pair[1]);
            assert_eq!(a.cmp(b), a_rank.cmp(b_rank), "{type_name}: {a:?} and {b:?}");
            assert!(
                a.word != b.word || a.tail.is_empty() == b.tail.is_empty(),
                "{a:?} is not alone in its word"
            );
            assert_ne!(a.tail.first(), Some(&0xFF));
        }
    }

    fn listed(literals: &str) -> String {
        format!("SELECT unnest(string_to_array('{literals}', ','))")
    }

    #[pg_test]
    fn floats_keep_their_order() {
        for name in ["float4", "float8"] {
            assert_keeps_order(
                name,
                &listed("-inf,-3e38,-1,-1e-40,-0,0,1e-40,1,3e38,inf,nan,-nan"),
            );
        }
    }

    #[pg_test]
    fn numerics_keep_their_order() {
        assert_keeps_order(
            "numeric",
            &listed(
                "-inf,-9e131071,-1e-16383,0,0.000,1e-16383,1,1.00,1e255,1e256,9e131071,inf,nan",
            ),
        );
        assert_keeps_order(
            "numeric",
            "SELECT (sign(random() - 0.5) * 12345678)::numeric * 10::numeric ^ (i % 9 - 4)
                + floor(random() * 20 - 10)::numeric * 0.1 ^ (i % 23) FROM generate_series(1, 5000) AS i",
        );
    }

    #[pg_test]
    fn intervals_keep_their_order() {
        assert_keeps_order(
            "interval",
            &listed(
                "-178000000 years,-177000000 years,-1 day,0,1 mon,30 days,720 hours,1 mon -1 day,290000 years,300000 years,178000000 years",
            ),
        );
    }

    #[pg_test]
    fn addresses_keep_their_order() {
        assert_keeps_order(
            "inet",
            "SELECT format(CASE i % 2 WHEN 0 THEN '%s.%s.0.%s/%s' ELSE '%s::%s:%s/%s' END, floor(random() * 2) * 255,
                floor(random() * 3) * 64, floor(random() * 3), floor(random() * (33 + i % 2 * 96))) FROM generate_series(1, 5000) AS i",
        );
        assert_keeps_order(
            "uuid",
            "SELECT repeat(a, 16) || repeat(b, 16) FROM unnest('{0,7,f}'::text[]) AS a, unnest('{0,8,f}'::text[]) AS b",
        );
    }

    #[pg_test]
    fn texts_keep_their_order() {
        for name in ["text COLLATE \"C\"", "bpchar COLLATE \"C\"", "name"] {
            assert_keeps_order(
                name,
                &listed(", ,a,a ,a b,abcdefg,abcdefgh,abcdefgh ,abcdefghi,abcdefgi,b,éééé,ééééé"),
            );
        }
    }

    /// These are on disk.
    #[pg_test]
    fn encodings_are_fixed() {
        let cases: [(&str, &str, u64, &[u8]); 12] = [
            ("int2", "-2", 0x7FFF_FFFF_FFFF_FFFE, b""),
            ("date", "2000-01-03", 0x8000_0000_0000_0002, b""),
            ("float4", "-2", 0x4000_0000_0000_0000, b""),
            ("interval", "1 day", 0x8000_0014_1DD7_6000, b""),
            ("numeric", "1.5", (1 << 63) + (((32768 << 42) + (1 << 28) + (5000 << 14)) << 1), b""),
            (
                "numeric",
                "-1.000000000007",
                (1 << 63) - (((32768 << 42) + (1 << 28)) << 1) - 1,
                &[0x27, 0x09, 0x27, 0x11],
            ),
            ("oid", "4294967295", 0xFFFF_FFFF, b""),
            ("text", "ab", 0x6162 << 48, b""),
            ("bpchar", "abcdefghi ", 0x6162_6364_6566_6768, b"\0i"),
            ("inet", "10.1.2.3/8", 0x020A_0000_0008_0102, &[0, 3]),
            ("inet", "10.1.2.3", 0x020A_0102_0320_0000, b""),
            ("inet", "1::5/124", 0x0300_0100_0000_0000, &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 124, 5]),
        ];
        for (name, literal, word, tail) in cases {
            assert_eq!(
                encode(name, &listed(literal))[0].0,
                OwnedValue { word, tail: tail.to_vec() },
                "{literal}"
            );
        }
    }

    /// An index of an earlier format goes on storing these.
    #[pg_test]
    fn the_earlier_encoding_of_addresses_is_fixed() {
        let value = &encode_as("inet", &listed("10.1.2.3/8"), InetForm::Repeated)[0].0;
        assert_eq!(*value, OwnedValue { word: 0x020A_0000_0008_0A01, tail: vec![0, 2, 3] });
    }

    #[pg_test]
    fn an_append_logs_a_small_record() {
        Spi::run(
            "CREATE TABLE t (x int8, y float8); CREATE INDEX ON t USING threesided (x, y);
             INSERT INTO t SELECT i, 0.5 + i % 7 / 100.0 FROM generate_series(1, 100) AS i;
             CREATE TABLE bare (LIKE t); INSERT INTO bare TABLE t",
        )
        .unwrap();
        let [indexed, bare] = ["t", "bare"].map(|table| {
            // SAFETY: a backend has one thread.
            let logged = || unsafe { pg_sys::pgWalUsage.wal_bytes };
            let before = logged();
            Spi::run(&format!("INSERT INTO {table} VALUES (101, 0.52)")).unwrap();
            logged() - before
        });
        assert!((50..=80).contains(&(indexed - bare)), "{indexed} bytes against {bare}");
    }
}

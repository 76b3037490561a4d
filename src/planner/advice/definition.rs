//! An index that the advisor tries, and how large it would be.

use pgrx::pg_sys::Oid;

use super::usage::{Key, Predicate, Sorted};
use crate::pg::planner::hypothetical::{Assumed, Hypothetical};
use crate::types::Codec;

/// Covers take two thirds as much as the buckets, which are nine tenths full.
const OVER_ENTRIES: f64 = 1.85;
/// How many times as large each option makes an index.
const WITH_BOXES: f64 = 2.2;
const WITH_SLABS: f64 = 3.0;

#[derive(Clone, PartialEq)]
pub struct Definition {
    pub table: Oid,
    pub table_name: String,
    /// The keys before the rank. For our method the last of them is x.
    pub leading: Vec<Key>,
    pub rank: Vec<Sorted>,
    pub included: Vec<Key>,
    pub predicate: Option<Predicate>,
    pub is_btree: bool,
    pub has_boxes: bool,
    pub has_slabs: bool,
}

impl Definition {
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.leading.iter().chain(self.rank.iter().map(|it| &it.key))
    }

    pub fn key_list(&self) -> String {
        // A single column is read in either direction.
        let direction = |it: &Sorted| match (it.is_descending, it.has_nulls_first) {
            _ if self.rank.len() == 1 && !self.is_btree => "",
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS LAST",
        };
        let rank = self.rank.iter().map(|it| format!("{}{}", it.key.sql, direction(it)));
        self.leading.iter().map(|it| it.sql.clone()).chain(rank).collect::<Vec<_>>().join(", ")
    }

    pub fn included_names(&self) -> Vec<String> {
        self.included.iter().map(|it| it.sql.clone()).collect()
    }

    pub fn options(&self) -> Vec<String> {
        let rank = (self.rank.len() > 1 && !self.is_btree)
            .then(|| format!("rank_columns = {}", self.rank.len()));
        let switches = [(self.has_boxes, "sides = 4"), (self.has_slabs, "slabs = on")];
        rank.into_iter()
            .chain(switches.into_iter().filter(|it| it.0).map(|it| it.1.to_owned()))
            .collect()
    }

    pub fn statement(&self) -> String {
        let listed = |keyword: &str, items: Vec<String>| match items.is_empty() {
            true => String::new(),
            false => format!(" {keyword} ({})", items.join(", ")),
        };
        format!(
            "CREATE INDEX ON {} USING {} ({}){}{}{}",
            self.table_name,
            if self.is_btree { "btree" } else { "threesided" },
            self.key_list(),
            listed("INCLUDE", self.included_names()),
            listed("WITH", self.options()),
            self.predicate.as_ref().map(|it| format!(" WHERE {}", it.sql)).unwrap_or_default(),
        )
    }

    pub fn hypothetical(&self) -> Hypothetical {
        let rank = self.rank.iter().map(|it| (it.is_descending, it.has_nulls_first)).collect();
        Hypothetical {
            table: self.table,
            statement: self.statement(),
            share: self.predicate.as_ref().map_or(1.0, |it| it.share),
            bytes_per_entry: if self.is_btree {
                self.bytes_in_btree()
            } else {
                self.bytes_in_ours()
            },
            assumed: Assumed { rank, has_boxes: self.has_boxes, has_slabs: self.has_slabs },
        }
    }

    /// A tuple has a header of 8 bytes and a line pointer of 4, and its pages are nine tenths full.
    fn bytes_in_btree(&self) -> f64 {
        let values: f64 = self.keys().chain(&self.included).map(|it| it.width).sum();
        (12.0 + (values / 8.0).ceil() * 8.0) / 0.9
    }

    /// A page stores only the bits in which its values differ. `docs/format.md` has the layout.
    fn bytes_in_ours(&self) -> f64 {
        let (x, groups) = self.leading.split_last().expect("there is an x");
        let of_value = |key: &Key| match key.codec {
            Codec::Bool | Codec::Int2 | Codec::Int4 => {
                (key.distinct.max(2.0).log2() / 8.0).min(key.width)
            }
            Codec::Int8 | Codec::Numeric | Codec::Interval => {
                (key.distinct.max(2.0).log2() / 8.0 + 1.5).min(8.0)
            }
            Codec::Float4 | Codec::Float8 => key.width - 1.0,
            _ => key.width + 1.0,
        };
        let address = if x.correlation > 0.9 { 1.8 } else { 2.8 };
        let entry = address
            + of_value(x)
            + groups
                .iter()
                .map(|it| (it.distinct.max(1.0).log2() / 16.0).min(it.width))
                .sum::<f64>()
            + self.rank.iter().map(|it| of_value(&it.key)).sum::<f64>()
            + self.included.iter().map(|it| of_value(it) + 1.0).sum::<f64>();
        entry * OVER_ENTRIES * self.times_as_large()
    }

    /// What its options multiply its size and its writes by.
    pub fn times_as_large(&self) -> f64 {
        [(self.has_boxes, WITH_BOXES), (self.has_slabs, WITH_SLABS)]
            .iter()
            .filter(|it| it.0)
            .map(|it| it.1)
            .product()
    }
}

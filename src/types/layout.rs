//! The columns of an index, and the part that each plays.

use pgrx::pg_sys::Oid;
use threesided_core::{BlockNumber, Nulls, RankList, Shape, Side};

use super::codec::Codec;
use super::column::{Column, Storage, TextForm};
use super::inet::InetForm;
use super::numeric;
use crate::error::raise;
use crate::pg::{Code, Relation, catalog, citext_equality, fail, fail_with_hint, type_name};

#[derive(Clone)]
pub struct Layout {
    /// The groups, then x, then y, then the rest of the rank.
    pub keys: Vec<Column>,
    /// The keys, then the INCLUDE columns.
    pub storage: Vec<Storage>,
    pub rank_list: RankList,
}

impl Layout {
    /// The layout that a build gives the index. Raises an error if the method cannot index it.
    pub fn planned(index: Relation, rank_columns: usize) -> Self {
        let count = index.key_count();
        if count < 2 {
            refuse_single_column();
        }
        if rank_columns >= count {
            fail_with_hint(
                Code::ERRCODE_INVALID_PARAMETER_VALUE,
                format!(
                    "rank_columns is {rank_columns}, but the index has only {count} key columns"
                ),
                "List the column that queries take a range of before the columns of the rank. It may be one of them too.",
            );
        }
        let list = rank_list((count - rank_columns..count).map(|at| index.declared_order(at)));
        let scale = |at| Some(numeric::scale_of(index.type_modifier_of(at)));
        let is_folded = |_, type_oid| citext_equality(type_oid).is_some();
        Self::new(index, list, is_folded, scale, InetForm::Compact)
    }

    /// The layout that the index was built with, whatever its options say now.
    #[inline]
    pub fn of(index: Relation, shape: &Shape) -> Self {
        if usize::from(shape.group_columns) + 2 + shape.rank_list.len() != index.key_count() {
            raise(index, BlockNumber(0).corrupt("the metapage does not fit the index's columns"));
        }
        Self::new(
            index,
            shape.rank_list,
            |at, _| shape.folded_groups >> at & 1 != 0,
            |at| (!shape.is_first_format()).then(|| shape.scales[at]),
            if shape.format_version > 2 { InetForm::Compact } else { InetForm::Repeated },
        )
    }

    /// The layout of a hypothetical index, for estimates. Each key column is given by its operator class's input type, its
    /// collation and its own type. The `rank` says of each of the last ones whether it descends, and whether its NULLs come first.
    pub fn assumed(columns: impl Iterator<Item = [Oid; 3]>, rank: &[(bool, bool)]) -> Self {
        let column = |[type_oid, collation, own_type]: [Oid; 3]| Column {
            codec: Codec::of(type_oid).unwrap_or_else(|| refuse_type(type_oid)),
            type_oid,
            collation,
            text: citext_equality(own_type)
                .map_or(TextForm::Plain, |it| TextForm::LowerCaseHash(Some(it))),
            scale: None,
            addresses: InetForm::Compact,
        };
        let keys: Vec<_> = columns.map(column).collect();
        if keys.len() <= rank.len() {
            refuse_single_column();
        }
        Self { keys, storage: Vec::new(), rank_list: rank_list(rank.iter().copied()) }
    }

    /// `is_folded` takes the position and the type of a group column.
    fn new(
        index: Relation,
        rank_list: RankList,
        is_folded: impl Fn(usize, Oid) -> bool,
        scale: impl Fn(usize) -> Option<u8>,
        addresses: InetForm,
    ) -> Self {
        let x = index.key_count() - rank_list.len() - 2;
        let columns = index.key_classes().zip(index.attributes()).enumerate();
        let keys = columns.map(|(at, ((type_oid, collation), attribute))| {
            let own_type = attribute.atttypid;
            let codec = Codec::of(type_oid).unwrap_or_else(|| refuse_type(own_type));
            let column = Column {
                codec,
                type_oid,
                collation,
                text: TextForm::Plain,
                scale: scale(at),
                addresses,
            };
            let text = if at >= x {
                if codec == Codec::Bytea || !column.is_in_order() {
                    refuse_order(index, at, codec);
                }
                if codec.is_text() { TextForm::Prefix } else { TextForm::Plain }
            } else if codec.is_text() && !catalog::is_deterministic(collation) {
                TextForm::CollationHash
            } else if codec == Codec::Text && is_folded(at, own_type) {
                TextForm::LowerCaseHash(citext_equality(own_type))
            } else {
                TextForm::Plain
            };
            Column { text, ..column }
        });
        let storage: Vec<_> = index.attributes().map(Storage::of).collect();
        if storage.iter().any(|storage| storage.len < -1) {
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "a threesided index cannot include a C string",
            );
        }
        Self { keys: keys.collect(), storage, rank_list }
    }

    #[inline]
    pub fn x_position(&self) -> usize {
        self.y_position() - 1
    }

    #[inline]
    pub fn y_position(&self) -> usize {
        self.keys.len() - 1 - self.rank_list.len()
    }

    pub fn groups(&self) -> &[Column] {
        &self.keys[..self.x_position()]
    }

    /// As [`Shape::folded_groups`] has them.
    pub fn folded_groups(&self) -> u32 {
        let bit = |(at, column): (usize, &Column)| {
            u32::from(matches!(column.text, TextForm::LowerCaseHash(_))) << at
        };
        self.groups().iter().enumerate().map(bit).sum()
    }

    /// As [`Shape::scales`] has them. The type can lose its scale without a rebuild.
    pub fn scales(&self) -> [u8; 32] {
        let scale = |column: &Column| column.scale.filter(|_| column.codec == Codec::Numeric);
        std::array::from_fn(|at| self.keys.get(at).and_then(scale).unwrap_or(0))
    }

    /// Whether encoding a row can allocate in the current memory context.
    pub fn allocates(&self) -> bool {
        self.storage.iter().any(|storage| storage.len < 0)
            || self.keys.iter().any(Column::is_hashed)
    }
}

/// `orders` says of y and each later column whether it descends, and whether its NULLs come first.
fn rank_list(mut orders: impl Iterator<Item = (bool, bool)>) -> RankList {
    let y_descends = orders.next().is_some_and(|(descends, _)| descends);
    let relative = |(descends, nulls_first)| {
        (
            if descends == y_descends { Side::Low } else { Side::High },
            if nulls_first == y_descends { Nulls::Last } else { Nulls::First },
        )
    };
    orders.map(relative).collect()
}

fn refuse_single_column() -> ! {
    fail_with_hint(
        Code::ERRCODE_FEATURE_NOT_SUPPORTED,
        "a threesided index needs at least two key columns",
        "List the column that queries take a range of, then the one that they compare or rank by. For a single column, use a B-tree.",
    )
}

fn refuse_type(type_oid: Oid) -> ! {
    fail_with_hint(
        Code::ERRCODE_FEATURE_NOT_SUPPORTED,
        format!("type {} cannot be a key column of a threesided index", type_name(type_oid)),
        "INCLUDE takes any type.",
    )
}

/// For a column that cannot be x or part of the rank.
fn refuse_order(index: Relation, at: usize, codec: Codec) -> ! {
    let as_group = "Make it a group column, by listing it first. The range column and the rank must follow, and any column such as an id can be the rank.";
    let (kind, hint) = match codec {
        Codec::Enum => ("enum", format!("{as_group} An ORDER BY can still start with it.")),
        Codec::Bytea => ("bytea", as_group.to_owned()),
        _ => ("text", format!("{as_group} Or give it COLLATE \"C\", here and in the ORDER BY.")),
    };
    fail_with_hint(
        Code::ERRCODE_FEATURE_NOT_SUPPORTED,
        format!(
            "{kind} column \"{}\" can only be a group column of a threesided index",
            index.column_name(at)
        ),
        hint,
    )
}

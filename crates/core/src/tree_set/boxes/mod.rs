//! Queries with a fourth side, on an index that has the copies for them.
//!
//! A box that is thin in x is cheap among the values, and one that is thin in y among their transposed
//! copies. The slabs of the rank serve those in between. With N buckets, the best of the three reads about N^¼ pages
//! beyond those that the matches fill.
//!
//! An unordered scan chooses once. An ordered one cannot know how far it must go, so it changes trees
//! when it has wasted as many pages as the next would cost. All that it needs for that is its last hit.

mod by_key;
mod by_rank;
mod edges;
mod reader;
mod route;
mod sought;

use self::by_key::ByKey;
use self::by_rank::ByRank;
use self::reader::Reader;
pub use self::route::MOST_GROUPS_APART;
use self::route::{cheapest, pages_of_box};
pub(crate) use self::route::{cheapest_for_estimate, with_groups_apart};
use self::sought::Sought;
use super::TreeSet;
use super::slabs::Tier;
use crate::data::{Bounds, Filter, Narrowing, Order, OwnedRank, Region, Result};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};

pub(crate) struct BoxScan<P: Spill> {
    way: Way<P>,
    /// What the scan has yet to be narrowed to.
    narrowed: Option<Narrowing>,
}

enum Way<P: Spill> {
    Unordered(Box<Reader<P>>),
    ByRank(Box<ByRank<P>>),
    ByKey(Box<ByKey<P>>),
    Done,
}

impl<P: Spill + Clone> BoxScan<P> {
    /// `None` if the `values`, or the slabs of groups that were chosen for them, will do.
    pub fn open(
        set: &TreeSet<'_, impl Store>,
        values: &Filter,
        in_slabs: Option<&(Tier, Filter)>,
        from: Option<&OwnedRank>,
        options: ScanOptions,
        spill: &P,
    ) -> Result<Option<Box<Self>>> {
        let sought = || Sought::new(values.clone(), set.shape.rank_list);
        let reader = || Reader::new(options, spill.clone());
        let way = match options.order {
            _ if !set.shape.has_boxes() => None,
            Order::Any => cheapest(set, values, in_slabs)?.map(|(region, filter)| {
                let mut reader = Box::new(reader());
                reader.start(set, region, Some(filter), Order::Any, &values.query);
                Way::Unordered(reader)
            }),
            Order::ByRank(side, _) if in_slabs.is_none() => {
                pages_of_box(set, Region::Values, values, Some(side), from)?.and_then(|pages| {
                    Some(Way::ByRank(
                        ByRank::new(set, sought()?, side, from, pages, reader())?.into(),
                    ))
                })
            }
            // Narrowing may yet make a box of a query with one bound.
            Order::ByKey(side)
                if values.y_words != Bounds::ALL && values.query.only_group().is_some() =>
            {
                sought().map(|sought| Way::ByKey(ByKey::new(set, sought, side, reader()).into()))
            }
            _ => None,
        };
        Ok(way.map(|way| Self { way, narrowed: None }.into()))
    }

    /// See [`crate::ops::scan::TreeScan::narrow`].
    pub fn narrow(&mut self, narrowing: Narrowing) {
        self.narrowed = Some(narrowing);
    }

    /// Does one piece of work, and puts any hits in the empty `batch`, in order. Returns false when none was left.
    pub fn advance(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        observer: &mut impl Observer,
        batch: &mut Vec<Hit>,
    ) -> Result<bool> {
        let narrowed = self.narrowed.take();
        let goes_on = match &mut self.way {
            Way::Unordered(reader) => reader.read_into(set, observer, batch)?,
            Way::ByRank(scan) => {
                narrowed.is_none_or(|it| scan.narrow(&it)) && scan.advance(set, observer, batch)?
            }
            Way::ByKey(scan) => {
                narrowed.is_none_or(|it| scan.narrow(&it)) && scan.advance(set, observer, batch)?
            }
            Way::Done => false,
        };
        if !goes_on {
            self.way = Way::Done;
        }
        Ok(goes_on || !batch.is_empty())
    }

    pub fn take_tally(&mut self) -> u64 {
        match &mut self.way {
            Way::Unordered(reader) => std::mem::take(&mut reader.scan.scan.tally),
            _ => 0,
        }
    }
}

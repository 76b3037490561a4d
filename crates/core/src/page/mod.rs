//! The page formats. `docs/format.md` gives it byte by byte.
//!
//! Decoders take any bytes: what they cannot make sense of is [`crate::Error::Corrupt`].

mod append;
pub(crate) mod buffer;
pub(crate) mod catalog;
pub(crate) mod cover;
mod decode;
mod describe;
pub(crate) mod directory;
pub(crate) mod edit;
pub(crate) mod entries;
pub(crate) mod frame;
pub(crate) mod guide;
pub(crate) mod limits;
pub(crate) mod meta;
pub(crate) mod node;
pub(crate) mod numbered;
mod order;
pub(crate) mod pack;
mod shared;
mod strings;

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub(crate) use append::Append;
pub use describe::describe;
pub use edit::{Edit, Image};
pub use guide::CellMap;
pub use limits::serves_page_len;

use crate::data::{BlockNumber, Region, Result, Shape, Side};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Never written, or given back.
    Free,
    Meta,
    Catalog,
    Bucket,
    Cover(Side),
    Buffer,
    Guide,
    Directory,
}

impl Kind {
    /// A kind is stored as its position here.
    const STORED: [Self; 9] = [
        Self::Free,
        Self::Meta,
        Self::Catalog,
        Self::Bucket,
        Self::Cover(Side::Low),
        Self::Cover(Side::High),
        Self::Buffer,
        Self::Guide,
        Self::Directory,
    ];

    /// Of a catalog's child at this level.
    #[inline(always)]
    pub fn of_child(level: u8) -> Self {
        if level == 0 { Self::Bucket } else { Self::Catalog }
    }

    #[inline(always)]
    fn holds_entries(self) -> bool {
        matches!(self, Self::Bucket | Self::Cover(_) | Self::Buffer)
    }
}

/// Counts the lives of one block. It rises whenever the page's claim changes or ends, so a block
/// and a stamp together never name two different claims.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp(pub u64);

impl Stamp {
    pub const FIRST: Self = Self(1);

    pub fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }
}

/// A reference to a page, good for as long as the page keeps that stamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Link {
    pub block: BlockNumber,
    pub stamp: Stamp,
}

impl Link {
    /// The next life of the block whose present content is `page`.
    pub fn renew(block: BlockNumber, page: &[u8]) -> Result<Self> {
        Ok(Self { block, stamp: Header::read(block, page)?.stamp.next() })
    }
}

/// What every page says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub kind: Kind,
    pub region: Region,
    /// 0 for a bucket. A cover has the level of its catalog.
    pub level: u8,
    pub stamp: Stamp,
    /// Rises when a catalog changes, and when the rows of a bucket or cover move.
    pub edition: u32,
    /// A cover that may lack entries which wait in an inbox or an insert buffer, so that it cannot be believed on its own.
    pub may_be_behind: bool,
}

#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct RawHeader {
    kind: u8,
    region: u8,
    level: u8,
    may_be_behind: u8,
    edition: U32,
    stamp: U64,
}

const HEADER_LEN: usize = size_of::<RawHeader>();
const _: () = assert!(HEADER_LEN == 16);

/// Taller than any real tree, so a damaged level cannot drive a long descent.
pub(crate) const MAX_LEVEL: u8 = 40;

impl Header {
    pub fn new(kind: Kind, region: Region, level: u8, stamp: Stamp) -> Self {
        Self { kind, region, level, stamp, edition: 0, may_be_behind: false }
    }

    #[inline(always)]
    pub fn read(block: BlockNumber, page: &[u8]) -> Result<Self> {
        let header = RawHeader::ref_from_prefix(page).ok().and_then(|(raw, _)| {
            Some(Self {
                kind: *Kind::STORED.get(usize::from(raw.kind))?,
                region: (raw.region < 2 + Shape::MAX_COPIES)
                    .then(|| Region::numbered(raw.region))?,
                level: Some(raw.level).filter(|&level| level <= MAX_LEVEL)?,
                stamp: Stamp(raw.stamp.get()),
                edition: raw.edition.get(),
                may_be_behind: raw.may_be_behind != 0,
            })
        });
        header.ok_or_else(|| block.corrupt("the page header is invalid"))
    }

    pub fn next_edition(self) -> Self {
        Self { edition: self.edition.wrapping_add(1), ..self }
    }

    fn write(self, page: &mut [u8]) {
        let kind = Kind::STORED.iter().position(|&kind| kind == self.kind);
        let raw = RawHeader {
            kind: kind.expect("every kind is stored") as u8,
            region: self.region.number(),
            level: self.level,
            may_be_behind: self.may_be_behind.into(),
            edition: self.edition.into(),
            stamp: self.stamp.0.into(),
        };
        page[..HEADER_LEN].copy_from_slice(raw.as_bytes());
    }

    /// A page with this header and nothing else.
    fn blank(self, page_len: usize) -> Image {
        let mut bytes = vec![0; page_len];
        self.write(&mut bytes);
        Image { bytes, hole: HEADER_LEN..page_len }
    }
}

/// Whether the page may be allocated.
pub fn is_free(page: &[u8]) -> bool {
    Header::read(BlockNumber::default(), page).is_ok_and(|header| header.kind == Kind::Free)
}

/// Whether the page holds entries, and its level.
pub fn role(page: &[u8]) -> Option<(bool, u8)> {
    let Header { kind, level, .. } = Header::read(BlockNumber::default(), page).ok()?;
    Some((kind.holds_entries(), level))
}

/// The image that ends the life of a page. It keeps a stamp for the next life to count on from.
pub(crate) fn freed(next: Link, page_len: usize) -> Image {
    Header::new(Kind::Free, Region::Values, 0, next.stamp).blank(page_len)
}

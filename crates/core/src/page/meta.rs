//! The metapage. It is written once, by the build.

use bincode::config::{self, Config};

use super::edit::Image;
use super::{HEADER_LEN, Header, Kind, Stamp};
use crate::data::{
    BlockNumber, Boxes, Error, FORMAT_VERSION, RankList, Region, Result, Shape, Slabs,
};

pub(crate) const BLOCK: BlockNumber = BlockNumber(0);
const MAGIC: [u8; 4] = *b"3SID";

fn encoding() -> impl Config {
    config::standard().with_little_endian().with_fixed_int_encoding()
}

pub(crate) fn encode(shape: Shape, page_len: usize) -> Image {
    let mut image = Header::new(Kind::Meta, Region::Values, 0, Stamp::FIRST).blank(page_len);
    let record = (
        MAGIC,
        FORMAT_VERSION,
        shape,
        shape.rank_list,
        shape.folded_groups,
        shape.boxes,
        shape.scales,
    );
    image.hole.start +=
        bincode::serde::encode_into_slice(record, &mut image.bytes[HEADER_LEN..], encoding())
            .expect("the record is a few bytes long");
    image
}

pub(crate) fn decode(page: &[u8]) -> Result<Shape> {
    let damaged = |_| BLOCK.corrupt("the metapage is invalid");
    let record = page.get(HEADER_LEN..).unwrap_or_default();
    // The version comes first and alone: it decides what the other bytes mean.
    let ((magic, version), used): (([u8; 4], u32), _) =
        bincode::serde::decode_from_slice(record, encoding()).map_err(damaged)?;
    BLOCK.ensure(magic == MAGIC, "the metapage has the wrong magic number")?;
    if !(1..=FORMAT_VERSION).contains(&version) {
        return Err(Error::UnknownVersion(version));
    }
    // A page is zero beyond its record, so format 1 reads as having none of what follows the shape.
    let ((shape, rank_list, folded_groups, boxes, scales), _): (
        (Shape, RankList, u32, Boxes, _),
        _,
    ) = bincode::serde::decode_from_slice(&record[used..], encoding()).map_err(damaged)?;
    let shape = Shape { rank_list, folded_groups, boxes, scales, format_version: version, ..shape };
    let fanout_fits = (6..=super::node::max_fanout(page.len(), !rank_list.is_empty()))
        .contains(&shape.fanout.into());
    let Slabs { tiers, fanout, .. } = shape.slabs;
    let slabs_fit =
        tiers == 0 || tiers <= Slabs::MAX_TIERS && fanout > 1 && shape.group_columns > 0;
    BLOCK.ensure(
        fanout_fits && slabs_fit && shape.max_rows >= 4 && rank_list.len() <= RankList::MAX_LEN,
        "the metapage has impossible sizes",
    )?;
    Ok(shape)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Covers, Nulls, Side, Upper};

    #[test]
    fn the_bytes_are_fixed() {
        let slabs = Slabs { tiers: 2, fanout: 12, least_rows: 5 };
        let shape = Shape {
            upper: Upper::Empst,
            slabs,
            folded_groups: 4,
            boxes: Boxes { least_rows: 7 },
            scales: [2; 32],
            ..Shape::new(Covers::High, 3, true)
        };
        let shape = shape.with_rank_list(
            [(Side::High, Nulls::Last), (Side::Low, Nulls::First)].into_iter().collect(),
        );
        let image = encode(shape, 8168);
        assert_eq!(
            image.bytes[..image.hole.start].strip_suffix(&[2; 32]).unwrap(),
            b"\x01\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\x003SID\x03\0\0\0\x02\0\0\0\x03\x01\x2c\0\x06\
              \x01\0\0\0\x02\x0c\x05\0\0\0\x02\x01\0\0\0\x02\0\0\0\x04\0\0\0\x07\0\0\0"
        );
        assert_eq!(decode(&image.bytes), Ok(shape));
    }

    #[test]
    fn an_unknown_version_is_named() {
        let mut image = encode(Shape::new(Covers::Both, 0, false), 8168);
        image.bytes[HEADER_LEN + MAGIC.len()] = 9;
        assert_eq!(decode(&image.bytes), Err(Error::UnknownVersion(9)));
    }
}

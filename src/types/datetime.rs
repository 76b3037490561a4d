//! Comparisons between `date`, `timestamp` and `timestamptz`.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use pgrx::pg_sys::{self, DATEOID, Datum, Oid, TIMESTAMPOID, TIMESTAMPTZOID};
use threesided_core::{OwnedValue, Value};

use super::codec::{MICROSECONDS_PER_DAY, integer_word};
use super::column::Column;
use super::condition::{Cut, Place};
use crate::pg::{TypedValue, server};

const MICROSECONDS_PER_SECOND: i64 = 1_000_000;
const SECONDS_PER_DAY: i64 = MICROSECONDS_PER_DAY / MICROSECONDS_PER_SECOND;
const EPOCH_SECONDS: i64 =
    (pg_sys::POSTGRES_EPOCH_JDATE - pg_sys::UNIX_EPOCH_JDATE) as i64 * SECONDS_PER_DAY;

/// No zone is further from UTC than this many seconds.
const WIDEST_OFFSET: i64 = 7 * SECONDS_PER_DAY;

/// The first finite timestamp, and the first beyond the last.
const MIN_TIMESTAMP: i64 = -211_813_488_000_000_000;
const END_TIMESTAMP: i64 = 9_223_371_331_200_000_000;

fn value(integer: i64) -> OwnedValue {
    Value::word(integer_word(integer)).to_owned()
}

/// A date or a local time as a later type of the three, and on which side it overflows that. `None` for other types.
pub(super) fn convert(datum: Datum, from: Oid, to: Oid) -> Option<(i64, Ordering)> {
    let (date, timestamp) = (datum.value() as i32, datum.value() as i64);
    let mut overflow = 0;
    // SAFETY: the conversions take any value, and report an overflow instead of raising it.
    let converted = unsafe {
        match (from, to) {
            (DATEOID, TIMESTAMPOID) => server!(date2timestamp_opt_overflow(date, &mut overflow)),
            (DATEOID, TIMESTAMPTZOID) => {
                server!(date2timestamptz_opt_overflow(date, &mut overflow))
            }
            (TIMESTAMPOID, TIMESTAMPTZOID) => {
                server!(timestamp2timestamptz_opt_overflow(timestamp, &mut overflow))
            }
            _ => return None,
        }
    };
    Some((converted, overflow.cmp(&0)))
}

/// `None` unless the column and the operand are two different types of the three.
pub(super) fn place(column: Oid, operand: Oid, datum: Datum) -> Option<Place> {
    let timestamp = datum.value() as i64;
    Some(match (column, operand) {
        (DATEOID, TIMESTAMPOID) => among_dates(timestamp..=timestamp),
        (DATEOID, TIMESTAMPTZOID) => among_dates(local_times(timestamp)),
        (TIMESTAMPOID, TIMESTAMPTZOID) => {
            let (first, last) = local_times(timestamp).into_inner();
            Place {
                equal: Cut::Before(value(first))..Cut::After(value(last)),
                exact: first == last,
            }
        }
        // A value that overflows lies beyond every finite one, and short of infinity.
        _ => match convert(datum, operand, column)? {
            (converted, Ordering::Equal) => Place::at(value(converted)),
            (_, Ordering::Greater) => Place::between(Cut::Before(value(i64::MAX))),
            (_, Ordering::Less) => Place::between(Cut::After(value(i64::MIN))),
        },
    })
}

/// A date stands for its midnight.
fn among_dates(times: RangeInclusive<i64>) -> Place {
    let (first, last) = times.into_inner();
    match first {
        i64::MIN => Place::at(value(i32::MIN.into())),
        i64::MAX => Place::at(value(i32::MAX.into())),
        _ => {
            let day = |time: i64| time.div_euclid(MICROSECONDS_PER_DAY);
            let equal = Cut::Before(value(day(first - 1) + 1))..Cut::After(value(day(last)));
            Place { equal, exact: first == last }
        }
    }
}

/// The local times that may compare either way with an instant, in the session's time zone.
///
/// The operator converts the column's value to an instant, which does not keep order where clocks
/// change, nor at the ends of the range, where the conversion overflows. Near those this is a span,
/// and the executor rechecks the rows.
fn local_times(instant: i64) -> RangeInclusive<i64> {
    if instant == i64::MIN || instant == i64::MAX {
        return instant..=instant;
    }
    let seconds = instant.div_euclid(MICROSECONDS_PER_SECOND) + EPOCH_SECONDS;
    let is_near_an_end = [MIN_TIMESTAMP, END_TIMESTAMP]
        .iter()
        .any(|end| end.abs_diff(instant) <= (WIDEST_OFFSET * MICROSECONDS_PER_SECOND) as u64);
    let offsets = offsets_around(seconds, 2 * SECONDS_PER_DAY)
        .filter(|_| !is_near_an_end)
        // The local time is further from the instant than was searched.
        .and_then(|near| {
            if near.iter().any(|it| it.abs() >= SECONDS_PER_DAY) {
                offsets_around(seconds, 2 * WIDEST_OFFSET)
            } else {
                Some(near)
            }
        });
    let [least, greatest] = offsets.unwrap_or([-WIDEST_OFFSET, WIDEST_OFFSET]);
    instant + least * MICROSECONDS_PER_SECOND..=instant + greatest * MICROSECONDS_PER_SECOND
}

/// The least and the greatest offset from UTC within so many seconds. `None` if the zone's rules
/// cannot be read.
fn offsets_around(seconds: i64, distance: i64) -> Option<[i64; 2]> {
    let (mut from, mut least, mut greatest) = (seconds - distance, i64::MAX, i64::MIN);
    while from <= seconds + distance {
        let (mut offset, mut next_offset, mut is_dst, mut next_is_dst, mut change) =
            (0, 0, 0, 0, 0);
        // SAFETY: the session always has a time zone, and the other arguments are outputs.
        let found = unsafe {
            server!(pg_next_dst_boundary(
                &from,
                &mut offset,
                &mut is_dst,
                &mut change,
                &mut next_offset,
                &mut next_is_dst,
                pg_sys::session_timezone
            ))
        };
        (found >= 0).then_some(())?;
        (least, greatest) = (least.min(offset), greatest.max(offset));
        from = if found > 0 { change.max(from + 1) } else { i64::MAX };
    }
    Some([least, greatest])
}

/// How the word of a `date` or `timestamp` column compares with a `timestamptz`.
pub fn compare_with_instant(column: &Column, word: u64, instant: TypedValue) -> Ordering {
    let (local, instant) = (column.codec.decode_bits(word) as i64, instant.datum().value() as i64);
    // SAFETY: both take any values.
    let order = unsafe {
        match column.type_oid {
            DATEOID => server!(date_cmp_timestamptz_internal(local as i32, instant)),
            _ => server!(timestamp_cmp_timestamptz_internal(local, instant)),
        }
    };
    order.cmp(&0)
}

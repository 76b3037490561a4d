//! Finding where a bucket of x ends, by trying its expression on values of x.
//!
//! A bucket here is a range of x that a query groups by, such as an hour.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use threesided_core::Buckets;

use crate::pg::TimeZone;
use crate::pg::executor::{CompiledExpr, ExprId, Host};
use crate::types::{Codec, word_integer};

#[derive(Serialize, Deserialize)]
pub struct BucketPlan {
    /// Between clock changes, each of these has any one result for only one run of x.
    pub expressions: Vec<ExprId>,
    /// The clocks that those expressions read. If there is any, x is a timestamp.
    pub clocks: Vec<Clock<ExprId>>,
    /// Whether the expressions can be trusted only while the session's zone is UTC.
    pub needs_utc: bool,
    /// How x is stored, and the words of the values that the expressions may be tried on.
    pub codec: Codec,
    pub domain: RangeInclusive<u64>,
}

/// A reading of local time.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Clock<Zone> {
    /// `None` stands for the session's zone.
    pub zone: Option<Zone>,
    /// The clock is read at this many seconds after x.
    pub seconds_later: i32,
}

pub struct TriedBuckets {
    expressions: Vec<CompiledExpr>,
    clocks: Vec<Clock<TimeZone>>,
    needs_utc: bool,
    codec: Codec,
    domain: RangeInclusive<u64>,
    /// The previous bucket's width minus one, which is the first guess for the next.
    width: Cell<u64>,
}

impl TriedBuckets {
    pub fn shared(plan: BucketPlan, host: &Host) -> Rc<dyn Buckets> {
        let named = |Clock { zone, seconds_later }| Clock {
            zone: zone.and_then(|name| TimeZone::named(&host.compile(name).text()?)),
            seconds_later,
        };
        Rc::new(Self {
            codec: plan.codec,
            expressions: plan.expressions.iter().map(|&id| host.compile(id)).collect(),
            clocks: plan.clocks.into_iter().map(named).collect(),
            needs_utc: plan.needs_utc,
            domain: plan.domain,
            width: Cell::new(0),
        })
    }
}

impl Buckets for TriedBuckets {
    fn domain(&self) -> RangeInclusive<u64> {
        self.domain.clone()
    }

    fn end_of_first(&self, words: RangeInclusive<u64>) -> u64 {
        // Only a timestamp has clocks. For any other x, these serve just to measure the distance between two words.
        let (first, last) = (word_integer(*words.start()), word_integer(*words.end()));
        let input = |step: u64| self.codec.decode_bits(words.start() + step);
        // The session's zone is asked each time, as the expressions do. It also gives abbreviations their meaning.
        let session = TimeZone::of_session();
        let steady_until = |&Clock { zone, seconds_later }: &Clock<TimeZone>| {
            let shift = i64::from(seconds_later) * 1_000_000;
            let ends = zone
                .into_iter()
                .chain([session])
                .map(|it| it.steady_until(first.saturating_add(shift)));
            ends.fold(i64::MAX, i64::min).saturating_sub(shift).max(first)
        };
        let last = if self.needs_utc && !session.is_utc() { first } else { last };
        let last = self.clocks.iter().map(steady_until).fold(last, i64::min);
        let most = self.expressions.iter().fold(last.abs_diff(first), |most, expression| {
            expression.with_test_against(input(0), |is_same| {
                furthest(most, self.width.get(), |step| is_same(input(step)))
            })
        });
        self.width.set(most);
        words.start() + most
    }
}

/// The greatest step up to `most` that `holds`, as does every step before it. It tries the `guess` first.
fn furthest(mut most: u64, guess: u64, holds: impl Fn(u64) -> bool) -> u64 {
    let (mut known, mut guesses) =
        (0, [guess, guess.saturating_add(1), guess.saturating_mul(2)].into_iter());
    while known < most {
        let guess = guesses.find(|guess| (known + 1..=most).contains(guess));
        let step = guess.unwrap_or_else(|| known + (most - known).div_ceil(2));
        if holds(step) { known = step } else { most = step - 1 }
    }
    known
}

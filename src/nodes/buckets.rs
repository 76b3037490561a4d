//! Finding where a bucket of x ends, by trying its expression.

use std::cell::Cell;
use std::ops::RangeInclusive;

use threesided_core::Buckets;

use crate::pg::TimeZone;
use crate::pg::executor::CompiledExpr;
use crate::types::{integer_word, word_integer};

pub struct TriedBuckets {
    /// Between clock changes, each has a value for one run of x only.
    pub expressions: Vec<CompiledExpr>,
    /// With how many seconds after x each one's clock is read. x is then a timestamp.
    pub zones: Vec<(Option<TimeZone>, i32)>,
    /// Whether the expressions can be trusted only while the session's zone is UTC.
    pub needs_utc: bool,
    pub domain: RangeInclusive<i64>,
    /// Of the bucket before, less one.
    pub width: Cell<u64>,
}

impl Buckets for TriedBuckets {
    fn domain(&self) -> RangeInclusive<u64> {
        integer_word(*self.domain.start())..=integer_word(*self.domain.end())
    }

    fn end_of_first(&self, words: RangeInclusive<u64>) -> u64 {
        let (first, last) = (word_integer(*words.start()), word_integer(*words.end()));
        // The session's zone is asked each time, as the expressions do. It also gives abbreviations their meaning.
        let session = TimeZone::of_session();
        let steady_until = |&(zone, seconds): &(Option<TimeZone>, i32)| {
            let shift = i64::from(seconds) * 1_000_000;
            let ends = zone
                .into_iter()
                .chain([session])
                .map(|it| it.steady_until(first.saturating_add(shift)));
            ends.fold(i64::MAX, i64::min).saturating_sub(shift).max(first)
        };
        let last = if self.needs_utc && !session.is_utc() { first } else { last };
        let last = self.zones.iter().map(steady_until).fold(last, i64::min);
        let most = self.expressions.iter().fold(last.abs_diff(first), |most, expression| {
            expression.with_test_against(first, |is_same| {
                furthest(most, self.width.get(), |step| is_same(first.wrapping_add_unsigned(step)))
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

//! Timing by the thread's CPU time, with every answer checked.

use anyhow::{Result, ensure};
use nix::time::{ClockId, clock_gettime};

const ROUNDS: usize = 5;
const ROUND_NANOS: f64 = 16e6;

fn cpu_nanos() -> f64 {
    let now = clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).expect("the system has this clock");
    std::time::Duration::from(now).as_nanos() as f64
}

/// The result of some work, and its nanoseconds.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = cpu_nanos();
    let result = std::hint::black_box(work());
    (result, cpu_nanos() - start)
}

/// What a point's id adds to the checksum of an answer. The high half counts the points.
#[inline]
pub fn checksum(id: u32) -> u64 {
    1 << 32 | u64::from(id)
}

#[inline]
pub fn checksum_of<'a, X: 'a, Y: 'a>(points: impl Iterator<Item = (&'a X, &'a Y, &'a u32)>) -> u64 {
    points.map(|point| checksum(*point.2)).sum()
}

/// A query, and the checksum of the model's answer.
pub type Checked<Q> = (Q, u64);

/// The nanoseconds of a query: the best of five rounds, each with the next queries of the list.
pub fn per_query<Q>(queries: &[Checked<Q>], mut answer: impl FnMut(&Q) -> u64) -> Result<f64> {
    let mut queries = queries.iter().cycle();
    let (mut count, mut rounds) = (1, Vec::new());
    while rounds.len() < ROUNDS {
        let batch = queries.by_ref().take(count);
        let (wrong, nanos) = timed(|| batch.filter(|it| answer(&it.0) != it.1).count());
        ensure!(wrong == 0, "{wrong} of {count} answers differ from the model's");
        // The short rounds that find the number of queries also warm the caches.
        if rounds.is_empty() && nanos < ROUND_NANOS / 2.0 {
            count *= 2;
        } else {
            rounds.push(nanos / count as f64);
        }
    }
    Ok(rounds.into_iter().fold(f64::NAN, f64::min))
}

/// Builds a structure, several times if it is small. Returns the nanoseconds for each point.
pub fn per_point<T>(size: usize, mut build: impl FnMut() -> T) -> (T, f64) {
    let (mut built, mut nanos) = timed(&mut build);
    let repeats = (100_000 / size).max(1);
    for _ in 1..repeats {
        let (again, more) = timed(&mut build);
        (built, nanos) = (again, nanos + more);
    }
    (built, nanos / (size * repeats) as f64)
}

/// Replaces each of `old` by one of `new`. Returns the nanoseconds of a removal or an insertion.
pub fn per_update<P>(old: &[P], new: &[P], mut replace: impl FnMut(&P, &P) -> bool) -> Result<f64> {
    let (missing, nanos) = timed(|| old.iter().zip(new).filter(|it| !replace(it.0, it.1)).count());
    ensure!(missing == 0, "{missing} removals did not find their point");
    Ok(nanos / (2 * old.len()) as f64)
}

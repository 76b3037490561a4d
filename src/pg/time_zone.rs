//! When clocks change.

use std::ffi::CString;

use pgrx::pg_sys;

use super::boundary::server;

const MICROSECONDS: i64 = 1_000_000;
/// From 1970 to 2000, where timestamps count from.
const EPOCH_SECONDS: i64 =
    (pg_sys::POSTGRES_EPOCH_JDATE - pg_sys::UNIX_EPOCH_JDATE) as i64 * 86_400;

/// PostgreSQL never frees a zone that it has loaded.
#[derive(Clone, Copy, PartialEq)]
pub struct TimeZone(*mut pg_sys::pg_tz);

impl TimeZone {
    pub fn of_session() -> Self {
        // SAFETY: a backend has one thread.
        Self(unsafe { pg_sys::session_timezone })
    }

    /// `None` for a name that is at most an abbreviation.
    pub fn named(name: &[u8]) -> Option<Self> {
        let name = CString::new(name).ok()?;
        // SAFETY: it only reads the string.
        Some(unsafe { server!(pg_tzset(name.as_ptr())) }).filter(|zone| !zone.is_null()).map(Self)
    }

    /// Whether its clocks have always shown UTC.
    pub fn is_utc(self) -> bool {
        let mut offset = 0;
        // SAFETY: the other is an output.
        unsafe { server!(pg_get_timezone_offset(self.0, &mut offset)) && offset == 0 }
    }

    /// The last timestamp, from this one on, before the zone's offset can change.
    pub fn steady_until(self, timestamp: i64) -> i64 {
        let (seconds, mut change) = (timestamp.div_euclid(MICROSECONDS) + EPOCH_SECONDS, 0);
        let ([mut before, mut after], [mut was_summer, mut is_summer]) = ([0; 2], [0; 2]);
        // SAFETY: the others are outputs.
        let found = unsafe {
            server!(pg_next_dst_boundary(
                &seconds,
                &mut before,
                &mut was_summer,
                &mut change,
                &mut after,
                &mut is_summer,
                self.0
            ))
        };
        match found {
            0 => i64::MAX,
            1 => ((change - EPOCH_SECONDS).saturating_mul(MICROSECONDS) - 1).max(timestamp),
            _ => timestamp,
        }
    }
}

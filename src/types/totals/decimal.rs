//! An exact sum of numerics, with the scale that PostgreSQL's `sum` would give it.

use std::fmt::Write;

use crate::types::numeric::{self, BASE, Parsed};

/// The base-10000 digits that it has on each side of the point.
const DIGITS: usize = 16;

#[derive(Clone, Default)]
pub(super) struct Decimal {
    /// The sum of the digits of each weight, from the highest. Nothing is carried until the end.
    columns: [i64; 2 * DIGITS],
    /// The greatest scale of any value.
    scale: u16,
    /// Whether it has had -Infinity, Infinity and NaN.
    specials: [bool; 3],
}

impl Decimal {
    /// `content` is a stored numeric without its varlena header. `None` if its digits reach too far.
    #[inline(always)]
    pub fn add(&mut self, content: &[u8]) -> Option<()> {
        match numeric::parse(content) {
            Parsed::Finite { negative, weight, scale, digits } => {
                let first = usize::try_from(DIGITS as i32 - 1 - i32::from(weight)).ok()?;
                let sign = if negative { -1 } else { 1 };
                let columns = self.columns.get_mut(first..first + digits.len())?;
                for (column, &digit) in columns.iter_mut().zip(digits) {
                    *column += sign * i64::from(u16::from_ne_bytes(digit));
                }
                self.scale = self.scale.max(scale);
            }
            Parsed::NegativeInfinity => self.specials[0] = true,
            Parsed::PositiveInfinity => self.specials[1] = true,
            Parsed::NotANumber => self.specials[2] = true,
        }
        Some(())
    }

    /// Adds the values of a column that gives each the same `scale`, from words that hold them in full.
    pub fn add_words(&mut self, words: &[u64], scale: u8) -> Option<()> {
        for run in words.chunk_by(numeric::are_alike).filter(|run| run[0] != numeric::ZERO) {
            let mut sums = [0; 3];
            for &word in run {
                let [a, b, c] = numeric::parts_of_word(word).1;
                sums = [sums[0] + i64::from(a), sums[1] + i64::from(b), sums[2] + i64::from(c)];
            }
            let weight = numeric::parts_of_word(run[0]).0;
            let first = usize::try_from(DIGITS as i64 - 1 - weight).ok()?;
            let sign = if run[0] < numeric::ZERO { -1 } else { 1 };
            let columns = self.columns.get_mut(first..first + sums.len())?;
            columns.iter_mut().zip(sums).for_each(|(column, sum)| *column += sign * sum);
        }
        self.scale = self.scale.max(scale.into());
        Some(())
    }

    /// As `numeric_in` reads it.
    pub fn to_text(&self) -> String {
        match self.specials {
            [false, false, false] => {}
            [true, false, false] => return "-Infinity".to_owned(),
            [false, true, false] => return "Infinity".to_owned(),
            _ => return "NaN".to_owned(),
        }
        let (sign, (highest, digits)) = match carried(self.columns) {
            (..0, _) => ("-", carried(self.columns.map(|it| -it))),
            positive => ("", positive),
        };
        let (whole, fraction) = digits.split_at(DIGITS);
        let (mut text, scale) = (format!("{sign}{highest}"), usize::from(self.scale));
        let push = |text: &mut String, digit: &i64| _ = write!(text, "{digit:04}");
        whole.iter().skip_while(|&&it| it == 0 && highest == 0).for_each(|it| push(&mut text, it));
        text.push('.');
        let end = text.len() + scale;
        let padded = fraction.iter().chain(std::iter::repeat(&0));
        padded.take(scale.div_ceil(4)).for_each(|digit| push(&mut text, digit));
        text.truncate(end);
        text
    }
}

/// The same number with each digit in range, and what is carried out of the highest. That is negative if the number is.
fn carried(mut columns: [i64; 2 * DIGITS]) -> (i64, [i64; 2 * DIGITS]) {
    let mut carry = 0;
    for column in columns.iter_mut().rev() {
        let total = *column + carry;
        (carry, *column) = (total.div_euclid(BASE.into()), total.rem_euclid(BASE.into()));
    }
    (carry, columns)
}

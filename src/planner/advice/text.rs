//! Making a statement that `pg_stat_statements` has stored fit to plan.
//!
//! That puts a parameter in the place of each constant, even where SQL allows none, as in `interval $1`. And a plan
//! of ours may need to know a LIMIT or the width of a bucket. So those parameters are given usual values.

use std::ops::Range;

use super::tokens::{Token, Tokens};

/// After each of these tokens, a parameter becomes the text beside them. None of those can end up in an index's definition.
const COUNTS_OF_ROWS: [(&[&str], &str); 4] = [
    (&["limit"], "10"),
    (&["fetch", "first"], "10"),
    (&["fetch", "next"], "10"),
    (&["offset"], "0"),
];

/// The same for values that can.
const STAND_INS: [(&[&str], &str); 7] = [
    (&["["], "1"),
    (&["/"], "3600"),
    (&["%"], "3600"),
    (&["*"], "3600"),
    (&["at", "time", "zone"], "'UTC'"),
    (&["date_bin", "(", "interval"], "'1 hour'"),
    (&["time_bucket", "(", "interval"], "'1 hour'"),
];

/// A function, the place of one of its arguments, and what a parameter there becomes.
const ARGUMENTS: [(&str, usize, &str); 9] = [
    ("extract", 0, "epoch"),
    ("date_part", 0, "'epoch'"),
    ("date_trunc", 0, "'hour'"),
    ("date_trunc", 2, "'UTC'"),
    ("timezone", 0, "'UTC'"),
    ("date_bin", 0, "interval '1 hour'"),
    ("time_bucket", 0, "interval '1 hour'"),
    ("to_char", 1, "'YYYY-MM-DD'"),
    ("count", 0, "1"),
];

/// The type of a parameter after these tokens. PostgreSQL would take it for a time, and the difference for a length of time.
const SHIFTS: [(&[&str], &str); 3] = [
    (&["now", "(", ")", "-"], "interval"),
    (&["current_timestamp", "-"], "interval"),
    (&["current_date", "-"], "integer"),
];

/// The names of types that are written before a constant, as in `date '2026-01-01'`.
const TYPES: [&[&str]; 12] = [
    &["interval"],
    &["timestamp", "with", "time", "zone"],
    &["timestamp", "without", "time", "zone"],
    &["timestamp"],
    &["timestamptz"],
    &["date"],
    &["time"],
    &["numeric"],
    &["uuid"],
    &["inet"],
    &["cidr"],
    &["text"],
];

/// These can follow the constant of an interval, as in `interval '1' day`.
const FIELDS: [&str; 6] = ["year", "month", "day", "hour", "minute", "second"];

/// Some tokens, and the text that takes their place.
struct Change {
    tokens: Range<usize>,
    text: String,
    is_made_up: bool,
}

/// Also says whether a value has been made up, which must then not end up in the expression of an index.
pub fn with_stand_ins(text: &str) -> (String, bool) {
    let tokens = Tokens::of(text);
    let survivors = tokens.constants_in_by_clauses();
    let (mut out, mut done, mut has_made_up) = (String::new(), 0, false);
    for at in (0..tokens.len()).filter(|&at| tokens[at].is_parameter()) {
        crate::pg::check_for_interrupts();
        let Some(change) = change_of(&tokens, at, &survivors) else { continue };
        let replaced = tokens.bytes_of(change.tokens);
        if replaced.start >= done {
            out.extend([&text[done..replaced.start], &change.text]);
            (done, has_made_up) = (replaced.end, has_made_up || change.is_made_up);
        }
    }
    (out + &text[done..], has_made_up)
}

/// What becomes of the parameter that is the token `at`.
fn change_of(tokens: &Tokens<'_>, at: usize, survivors: &[usize]) -> Option<Change> {
    let (parameter, next) = (&tokens[at], tokens.get(at + 1));
    let next_is = |words: &[&str]| next.is_some_and(|it| words.iter().any(|word| it.is(word)));
    let after = |list: &[(&[&str], &'static str)]| {
        list.iter().find(|it| tokens.come_before(at, it.0)).map(|it| it.1)
    };
    let only_itself = |text: &str, is_made_up| {
        Some(Change { tokens: at..at + 1, text: text.to_owned(), is_made_up })
    };
    let retyped = |tokens, text| Some(Change { tokens, text, is_made_up: false });

    if let Some(count) = after(&COUNTS_OF_ROWS) {
        return only_itself(count, false);
    }
    // `GROUP BY` keeps its constants where it repeats an expression of the output, and the two must still be equal.
    if let Some(constant) = tokens.likeliest_twin(at, survivors) {
        return only_itself(constant.text, true);
    }
    if tokens.come_before(at, &["array", "["]) {
        // PostgreSQL would take each element for text, but it works out the type of a whole array.
        let len = tokens[at..].iter().position(|it| !it.is_parameter() && !it.is(","))?;
        return retyped(at - 2..at + len + 1, parameter.text.to_owned())
            .filter(|_| tokens[at + len].is("]"));
    }
    let stand_in = after(&STAND_INS).or_else(|| as_argument(tokens, at));
    if let Some(value) = stand_in.filter(|it| !(next_is(&[":"]) && it.contains("interval"))) {
        return only_itself(value, true);
    }
    if tokens.come_before(at, &["interval"]) && next_is(&FIELDS) {
        return only_itself("'1'", true);
    }
    let named = TYPES.iter().find(|it| tokens.come_before(at, it));
    let (first, name) = match named {
        Some(words) => (at - words.len(), words.join(" ")),
        None => (at, after(&SHIFTS).filter(|_| !next_is(&[":", "*"]))?.to_owned()),
    };
    retyped(first..at + 1, format!("CAST({} AS {name})", parameter.text))
}

fn as_argument(tokens: &Tokens<'_>, at: usize) -> Option<&'static str> {
    let Token { argument_of: Some((function, place)), .. } = tokens[at] else { return None };
    ARGUMENTS.iter().find(|it| tokens[function].is(it.0) && it.1 == place).map(|it| it.2)
}

//! Making a statement that `pg_stat_statements` has stored fit to plan.
//!
//! That puts a parameter in the place of each constant, even where SQL allows none, as in `interval $1`. And a plan
//! of ours may need to know a LIMIT or the width of a bucket. So those parameters are given usual values.

/// After each of these tokens, a parameter becomes the text beside them, in which `#` is the parameter itself.
const STAND_INS: [(&[&str], &str); 19] = [
    (&["limit"], "10"),
    (&["fetch", "first"], "10"),
    (&["fetch", "next"], "10"),
    (&["offset"], "0"),
    (&["["], "1"),
    (&["/"], "3600"),
    (&["%"], "3600"),
    (&["*"], "3600"),
    (&["extract", "("], "epoch"),
    (&["date_part", "("], "'epoch'"),
    (&["date_trunc", "("], "'hour'"),
    (&["date_bin", "("], "interval '1 hour'"),
    (&["time_bucket", "("], "interval '1 hour'"),
    (&["count", "("], "1"),
    (&["at", "time", "zone"], "'UTC'"),
    (&["date_bin", "(", "interval"], "'1 hour'"),
    (&["time_bucket", "(", "interval"], "'1 hour'"),
    // PostgreSQL would take these for times, and their difference for an interval.
    (&["now", "(", ")", "-"], "#::interval"),
    (&["current_timestamp", "-"], "#::interval"),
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

/// Also says whether a number has been made up, which must then not end up in the expression of an index.
pub fn with_stand_ins(text: &str) -> (String, bool) {
    let (mut out, mut rest, mut has_made_up) = (String::new(), text, false);
    // The latest tokens, in lower case, each with its place in `out`.
    let mut before = Vec::<(String, usize)>::new();
    while !rest.is_empty() {
        crate::pg::check_for_interrupts();
        let token;
        (token, rest) = rest.split_at(token_len(rest));
        let follows = |tokens: &[&str]| {
            before.len() >= tokens.len()
                && before.iter().rev().map(|it| &it.0).zip(tokens.iter().rev()).all(|(a, b)| a == b)
        };
        let is_parameter = token.strip_prefix('$').is_some_and(|it| it.parse::<u16>().is_ok());
        let stand_in = STAND_INS.iter().find(|it| is_parameter && follows(it.0));
        let has_own_type = |value: &str| rest.starts_with("::") && value.contains("interval");
        if let Some(&(tokens, value)) = stand_in.filter(|it| !has_own_type(it.1)) {
            has_made_up |=
                !["limit", "fetch", "offset"].contains(&tokens[0]) && !value.contains('#');
            out.push_str(&value.replace('#', token));
        } else if let Some(name) = TYPES.iter().find(|it| is_parameter && follows(it)) {
            out.truncate(before[before.len() - name.len()].1);
            out.push_str(&format!("CAST({token} AS {})", name.join(" ")));
            before.clear();
        } else {
            out.push_str(token);
        }
        if !token.trim().is_empty() {
            before.drain(..before.len().saturating_sub(3));
            before.push((token.to_ascii_lowercase(), out.len().saturating_sub(token.len())));
        }
    }
    (out, has_made_up)
}

/// The length of the word, parameter, quoted text, comment or single character that the text starts with.
fn token_len(text: &str) -> usize {
    let through = |from: usize, end: &str| {
        text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
    };
    let is_in_word = |it: char| it.is_ascii_alphanumeric() || it == '_' || !it.is_ascii();
    let word_end =
        |from: usize| text[from..].find(|it| !is_in_word(it)).map_or(text.len(), |at| from + at);
    match text.as_bytes() {
        [b'\'' | b'"', ..] => through(1, &text[..1]),
        [b'-', b'-', ..] => through(2, "\n"),
        [b'/', b'*', ..] => through(2, "*/"),
        [b'$', ..] if text[word_end(1)..].starts_with('$') => {
            through(word_end(1) + 1, &text[..=word_end(1)])
        }
        [b'$', ..] => word_end(1),
        _ => word_end(0).max(1),
    }
}

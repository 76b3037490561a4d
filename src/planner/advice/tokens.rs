//! The text of a statement as tokens. It need not be valid SQL, so PostgreSQL's own parser cannot do this.

use std::ops::{Deref, Range};

/// No more constants than this are compared with each parameter.
const MOST_CONSTANTS: usize = 32;
/// Two places are compared by at most this many tokens on each side.
const MOST_NEIGHBOURS: usize = 8;

/// A word, a number, a parameter, quoted text or a single character.
pub struct Token<'t> {
    pub text: &'t str,
    start: usize,
    /// If it is the first token of an argument, the token before the parentheses and the argument's place.
    pub argument_of: Option<(usize, usize)>,
}

impl Token<'_> {
    pub fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_parameter(&self) -> bool {
        self.text.strip_prefix('$').is_some_and(|it| it.parse::<u16>().is_ok())
    }

    fn is_constant(&self) -> bool {
        self.text.starts_with(|it: char| it == '\'' || it.is_ascii_digit())
    }

    fn may_have_been(&self, other: &Self) -> bool {
        self.is(other.text) || self.is_parameter() && other.is_constant()
    }
}

pub struct Tokens<'t>(Vec<Token<'t>>);

impl<'t> Deref for Tokens<'t> {
    type Target = [Token<'t>];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'t> Tokens<'t> {
    /// Leaves out spaces and comments.
    pub fn of(whole: &'t str) -> Self {
        let (mut tokens, mut end) = (Vec::<Token<'t>>::new(), 0);
        // For each parenthesis that is open, the token before it and the commas since.
        let mut open = Vec::<(usize, usize)>::new();
        while end < whole.len() {
            crate::pg::check_for_interrupts();
            let start = end;
            end += token_len(&whole[start..]);
            let text = &whole[start..end];
            if text.trim().is_empty() || text.starts_with("--") || text.starts_with("/*") {
                continue;
            }
            let starts_argument = tokens.last().is_some_and(|it| it.is("(") || it.is(","));
            let argument_of = open.last().copied().filter(|_| starts_argument);
            match (text, open.last_mut()) {
                ("(" | "[", _) => open.push((tokens.len().saturating_sub(1), 0)),
                (")" | "]", _) => open.truncate(open.len().saturating_sub(1)),
                (",", Some((_, commas))) => *commas += 1,
                _ => {}
            }
            tokens.push(Token { text, start, argument_of });
        }
        Self(tokens)
    }

    pub fn bytes_of(&self, tokens: Range<usize>) -> Range<usize> {
        let last = &self[tokens.end - 1];
        self[tokens.start].start..last.start + last.text.len()
    }

    /// Whether these words come just before the token `at`.
    pub fn come_before(&self, at: usize, words: &[&str]) -> bool {
        at >= words.len() && self[at - words.len()..].iter().zip(words).all(|(a, b)| a.is(b))
    }

    /// The places of the constants in each GROUP BY and ORDER BY.
    pub fn constants_in_by_clauses(&self) -> Vec<usize> {
        let mut is_within = false;
        let mut is_wanted = |token: &Token<'_>| {
            let is_end = ["having", "limit", "select", "where"].iter().any(|it| token.is(it));
            is_within = token.is("by") || is_within && !is_end;
            is_within && token.is_constant()
        };
        (0..self.len()).filter(|&at| is_wanted(&self[at])).take(MOST_CONSTANTS).collect()
    }

    /// Of some later constants, the one whose neighbours are most like those of a parameter. At least the two before must be alike.
    pub fn likeliest_twin(&self, parameter: usize, constants: &[usize]) -> Option<&Token<'t>> {
        let alike = |constant: usize, direction: isize| {
            let neighbour = |of: usize, by: isize| self.get(of.checked_add_signed(by * direction)?);
            let is_alike = |&by: &isize| {
                let pair = neighbour(parameter, by).zip(neighbour(constant, by));
                pair.is_some_and(|(a, b)| a.may_have_been(b))
            };
            (1..=MOST_NEIGHBOURS as isize).take_while(is_alike).count()
        };
        let twins = constants.iter().filter(|&&it| it > parameter && alike(it, -1) >= 2);
        twins.max_by_key(|&&it| alike(it, -1) + alike(it, 1)).map(|&it| &self[it])
    }
}

/// The length of the token, space or comment that the text starts with.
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
        [b'0'..=b'9', ..] if text[word_end(0)..].starts_with('.') => word_end(word_end(0) + 1),
        _ => word_end(0).max(1),
    }
}

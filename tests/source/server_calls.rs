//! pgrx's own bindings do not pass errors on unchanged, so PostgreSQL is called through `server!`.

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::{after_prefix, modules, project_file};

/// These are inline in PostgreSQL, and raise no error that has a name or a user's text in it.
const INLINE: [&str; 5] = [
    "BufferGetPage",
    "ExecClearTuple",
    "GetMemoryChunkContext",
    "TestForOldSnapshot",
    "heap_tuple_get_struct",
];

fn find_direct_calls(code: TokenStream, found: &mut Vec<String>) {
    let tokens: Vec<_> = code.into_iter().collect();
    for (at, token) in tokens.iter().enumerate() {
        if let Some([TokenTree::Ident(name), TokenTree::Group(arguments), ..]) =
            after_prefix(&tokens[at..], "pg_sys")
            && arguments.delimiter() == Delimiter::Parenthesis
        {
            found.push(name.to_string());
        } else if let TokenTree::Group(group) = token {
            find_direct_calls(group.stream(), found);
        }
    }
}

#[test]
fn only_inline_functions_are_called_through_pgrx() {
    let mut found = Vec::new();
    modules(&project_file("src"))
        .into_iter()
        .for_each(|(_, code)| find_direct_calls(code, &mut found));
    found.sort();
    found.dedup();
    assert_eq!(found, INLINE);
}

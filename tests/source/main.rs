//! Tests that read the source tree.

mod layers;
mod licences;
mod server_calls;

use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// Each module below a folder: its path from there, and its code.
fn modules(folder: &Path) -> Vec<(Vec<String>, TokenStream)> {
    let mut found = Vec::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        if path.is_dir() {
            let below = modules(&path).into_iter();
            found.extend(below.map(|(path, code)| ([vec![name.clone()], path].concat(), code)));
        } else {
            let code = std::fs::read_to_string(&path).unwrap().parse().unwrap();
            found
                .push((if name == "mod" || name == "lib" { Vec::new() } else { vec![name] }, code));
        }
    }
    found
}

/// What follows `first::` at the start of some tokens.
fn after_prefix<'a>(tokens: &'a [TokenTree], first: &str) -> Option<&'a [TokenTree]> {
    match tokens {
        [TokenTree::Ident(name), TokenTree::Punct(a), TokenTree::Punct(b), rest @ ..]
            if name == first && [a, b].iter().all(|it| it.as_char() == ':') =>
        {
            Some(rest)
        }
        _ => None,
    }
}

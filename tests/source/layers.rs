//! The layers in the code are those of the diagram in `docs/architecture.md`.

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::{after_prefix, modules, project_file};

/// The modules under a heading of the diagram, from the lowest up.
fn documented(root: &str) -> Vec<String> {
    let page = std::fs::read_to_string(project_file("docs/architecture.md")).unwrap();
    let lines = page.lines().skip_while(|line| line.trim_end() != root).skip(1);
    let rows = lines.map_while(|line| line.strip_prefix("  ")?.split_whitespace().next());
    let mut layers: Vec<_> = rows.map(str::to_owned).collect();
    layers.reverse();
    layers
}

/// Adds the paths that the code of `module` names through `crate` or `super`, from the crate's root.
fn find_uses(module: &[String], code: TokenStream, found: &mut Vec<Vec<String>>) {
    let tokens: Vec<_> = code.into_iter().collect();
    let mut rest = &tokens[..];
    while let Some(first) = rest.first() {
        let (mut base, mut path) =
            after_prefix(rest, "crate").map_or((module, rest), |it| (&[], it));
        while let Some(outer) = after_prefix(path, "super") {
            (base, path) = (&base[..base.len() - 1], outer);
        }
        if path.len() < rest.len() {
            expand(base.to_vec(), path, found);
            rest = path;
            continue;
        }
        if let [TokenTree::Ident(keyword), TokenTree::Ident(name), TokenTree::Group(body), ..] =
            rest
            && keyword == "mod"
        {
            find_uses(&[module, &[name.to_string()]].concat(), body.stream(), found);
            rest = &rest[3..];
            continue;
        }
        if let TokenTree::Group(group) = first {
            find_uses(module, group.stream(), found);
        }
        rest = &rest[1..];
    }
}

/// Adds the path that `tokens` start with, or each of those in braces.
fn expand(mut path: Vec<String>, tokens: &[TokenTree], found: &mut Vec<Vec<String>>) {
    match tokens.first() {
        Some(TokenTree::Group(list)) if list.delimiter() == Delimiter::Brace => {
            let items: Vec<_> = list.stream().into_iter().collect();
            let is_comma = |token: &TokenTree| token.to_string() == ",";
            items
                .split(is_comma)
                .filter(|it| !it.is_empty())
                .for_each(|item| expand(path.clone(), item, found));
        }
        Some(TokenTree::Ident(name)) => {
            path.push(name.to_string());
            match after_prefix(tokens, &name.to_string()) {
                Some(rest) => expand(path, rest, found),
                None => found.push(path),
            }
        }
        _ => found.push(path),
    }
}

/// Each module, with each path that it names.
fn uses(root: &str) -> Vec<(Vec<String>, Vec<String>)> {
    let modules = modules(&project_file(root)).into_iter().filter(|(module, _)| !module.is_empty());
    let of_module = |(module, code): (Vec<String>, _)| {
        let mut found = Vec::new();
        find_uses(&module, code, &mut found);
        found.into_iter().map(move |used| (module.clone(), used))
    };
    modules.flat_map(of_module).collect()
}

#[test]
fn each_layer_uses_only_those_below_it() {
    for root in ["crates/core/src", "src"] {
        let layers = documented(root);
        let mut present: Vec<_> = modules(&project_file(root))
            .into_iter()
            .filter_map(|(path, _)| path.first().cloned())
            .collect();
        present.sort();
        present.dedup();
        assert!(
            present.len() == layers.len() && present.iter().all(|it| layers.contains(it)),
            "{root} has {present:?}, and the diagram {layers:?}"
        );

        let height = |path: &[String]| layers.iter().position(|layer| Some(layer) == path.first());
        let uses = uses(root);
        assert!(uses.iter().any(|(module, used)| height(used) < height(module)));
        for (module, used) in uses {
            assert!(
                height(&used).is_some() && height(&used) <= height(&module),
                "{root}: {module:?} uses {used:?}"
            );
        }
    }
}

#[test]
fn each_part_of_the_planner_uses_only_those_below_it() {
    let layers = documented("src/planner");
    let height = |name| layers.iter().position(|layer| layer == name);
    let mut checked = 0;
    for (module, used) in &uses("src") {
        if let ([user, own, ..], [layer, other, ..]) = (&module[..], &used[..])
            && user == "planner"
            && layer == "planner"
        {
            assert!(
                height(other).is_some() && height(other) <= height(own),
                "{module:?} uses {used:?}"
            );
            checked += 1;
        }
    }
    assert!(checked > 0);
}

#[test]
fn no_operation_uses_another() {
    for (module, used) in uses("crates/core/src") {
        if let ([user, own, ..], [layer, other, ..]) = (&module[..], &used[..]) {
            assert!(user != "ops" || layer != "ops" || own == other, "{module:?} uses {used:?}");
        }
    }
}

#[test]
fn every_spelling_of_a_path_is_seen() {
    let code = "use crate::{a::{b, c}, d}; fn f() { super::e(super::super::g::H); } mod t { use super::*; }";
    let mut found = Vec::new();
    find_uses(&["x".into(), "y".into()], code.parse().unwrap(), &mut found);
    let found: Vec<_> = found.iter().map(|path| path.join(".")).collect();
    assert_eq!(found, ["a.b", "a.c", "d", "x.e", "g.H", "x.y"]);
}

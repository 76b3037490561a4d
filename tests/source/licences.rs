//! Every dependency can be used under a licence that lets anyone ship the extension.

use std::process::Command;

use spdx::{Expression, ParseMode};

const PERMISSIVE: [&str; 10] = [
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "ISC",
    "MIT",
    "PostgreSQL",
    "Unicode-3.0",
    "Unlicense",
    "Zlib",
];

fn is_permissive(licence: &str) -> bool {
    Expression::parse_mode(licence, ParseMode::LAX).is_ok_and(|expression| {
        expression
            .evaluate(|term| term.license.id().is_some_and(|id| PERMISSIVE.contains(&id.name)))
    })
}

#[test]
fn every_dependency_has_a_permissive_licence() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--locked", "--format-version=1", "--filter-platform=host-tuple"]);
    let output = cargo.current_dir(crate::project_file("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    assert!(packages.iter().any(|package| package["name"] == "pgrx"));

    let refused =
        packages.iter().filter(|package| !package["license"].as_str().is_some_and(is_permissive));
    let refused: Vec<_> =
        refused.map(|package| format!("{}: {}", package["name"], package["license"])).collect();
    assert!(refused.is_empty(), "{refused:#?}");
}

#[test]
fn a_copyleft_licence_is_refused_unless_there_is_a_choice() {
    assert_eq!(
        ["AGPL-3.0-only", "MIT AND GPL-2.0-only", "MIT OR GPL-2.0-only"].map(is_permissive),
        [false, false, true]
    );
}

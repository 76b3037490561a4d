//! Tells the tests which modules and features the server has, so that one that cannot run is reported as ignored.

use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-env-changed=THREESIDED_PG_CONFIG");
    let config = std::env::var_os("THREESIDED_PG_CONFIG");
    let ask = |option| {
        let output = Command::new(config.as_ref()?).arg(option).output().ok()?;
        String::from_utf8(output.stdout).ok()
    };
    println!("cargo::rustc-check-cfg=cfg(lacks_slots_on_standbys)");
    if ask("--version").is_some_and(|version| version.starts_with("PostgreSQL 15")) {
        println!("cargo::rustc-cfg=lacks_slots_on_standbys");
    }
    let share = ask("--sharedir");
    for module in ["citext", "postgres_fdw", "pg_stat_statements"] {
        println!("cargo::rustc-check-cfg=cfg(lacks_{module})");
        let control = format!("extension/{module}.control");
        if share.as_ref().is_some_and(|share| !Path::new(share.trim()).join(control).exists()) {
            println!("cargo::rustc-cfg=lacks_{module}");
        }
    }
}

//! Tells the tests which modules the server has, so that one that cannot run is reported as ignored.

use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-env-changed=THREESIDED_PG_CONFIG");
    let config = std::env::var_os("THREESIDED_PG_CONFIG");
    let output = config.and_then(|config| Command::new(config).arg("--sharedir").output().ok());
    let share = output.and_then(|output| String::from_utf8(output.stdout).ok());
    for module in ["citext", "postgres_fdw"] {
        println!("cargo::rustc-check-cfg=cfg(lacks_{module})");
        let control = format!("extension/{module}.control");
        if share.as_ref().is_some_and(|share| !Path::new(share.trim()).join(control).exists()) {
            println!("cargo::rustc-cfg=lacks_{module}");
        }
    }
}

//! The SQL regression files and the isolation specs.

use anyhow::{Context, Result};
use threesided_harness::{Installation, Server, project_file, run};

fn run_suite(driver: &str, directory: &str, arguments: &[&str]) -> Result<()> {
    let mut server = Server::init(Installation::current()?, &["fsync = off"])?;
    server.start()?;
    let major: u32 =
        server.connect()?.number("SELECT current_setting('server_version_num')::int / 10000")?;
    let driver = server.installation.path("--pgxs")?.with_file_name("../test").join(driver);
    let output = project_file(&format!("target/results/{directory}-{major}"));
    std::fs::create_dir_all(&output)?;

    let mut command = server.client(driver);
    command.current_dir(project_file("tests").join(directory)).arg("--outputdir").arg(&output);
    command.arg("--bindir").arg(server.installation.path("--bindir")?).args(arguments);
    run(&mut command).with_context(|| {
        std::fs::read_to_string(output.join("regression.diffs")).unwrap_or_default()
    })?;
    server.ensure_no_fault()
}

#[test]
fn regression() -> Result<()> {
    run_suite("regress/pg_regress", "regress", &["--schedule=schedule"])
}

#[test]
fn isolation() -> Result<()> {
    run_suite(
        "isolation/pg_isolation_regress",
        "isolation",
        &["--load-extension=threesided", "serializable", "queue"],
    )
}

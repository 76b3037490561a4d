//! The SQL regression files and the isolation specs.

use anyhow::{Context, Result};
use threesided_harness::{Installation, Server, project_file, run};

use crate::UPPERS;

fn run_suite(driver: &str, directory: &str, upper: &str, arguments: &[&str]) -> Result<()> {
    let mut server = Server::init(Installation::current()?, &["fsync = off"])?;
    server.start()?;
    let major: u32 =
        server.connect()?.number("SELECT current_setting('server_version_num')::int / 10000")?;
    let driver = server.installation.path("--pgxs")?.with_file_name("../test").join(driver);
    let output = project_file(&format!("target/results/{directory}-{major}-{upper}"));
    std::fs::create_dir_all(&output)?;

    let mut command = server.client(driver);
    command.current_dir(project_file("tests").join(directory)).arg("--outputdir").arg(&output);
    command.arg("--bindir").arg(server.installation.path("--bindir")?).args(arguments);
    run(command.env("THREESIDED_UPPER", upper)).with_context(|| {
        std::fs::read_to_string(output.join("regression.diffs")).unwrap_or_default()
    })?;
    server.ensure_no_fault()
}

fn run_regression_files(upper: &str) -> Result<()> {
    run_suite("regress/pg_regress", "regress", upper, &["--schedule=schedule"])
}

#[test]
fn regression() -> Result<()> {
    run_regression_files(UPPERS[0])
}

#[test]
fn other_uppers_give_the_same_output() -> Result<()> {
    UPPERS[1..].iter().try_for_each(|upper| run_regression_files(upper).context(*upper))
}

#[test]
fn isolation() -> Result<()> {
    run_suite(
        "isolation/pg_isolation_regress",
        "isolation",
        UPPERS[0],
        &[
            "--load-extension=threesided",
            "serializable",
            "key-space",
            "queue",
            "arms",
            "changeover",
        ],
    )
}

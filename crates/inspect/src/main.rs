//! The command line of the offline inspector.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use threesided_inspect::IndexFile;

/// Checks and dumps a threesided index in a cleanly stopped cluster or a recovered backup.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Verifies the structure, and prints the index's statistics.
    Check {
        /// The index's file: the data directory, then pg_relation_filepath(index).
        file: PathBuf,
    },
    /// Prints one page.
    Dump { file: PathBuf, block: u32 },
}

fn main() -> Result<()> {
    let lines = match Command::parse() {
        Command::Dump { file, block } => IndexFile::open(&file)?.describe(block)?,
        Command::Check { file } => {
            let findings = IndexFile::open(&file)?.check()?;
            let verdict = match findings.unconfirmed {
                0 => "The structure is sound.".to_owned(),
                count => format!(
                    "The structure is sound if {count} entries belong to dead rows, which threesided_check can confirm."
                ),
            };
            vec![format!("{:#?}", findings.stats), verdict]
        }
    };
    Ok(writeln!(std::io::stdout(), "{}", lines.join("\n"))?)
}

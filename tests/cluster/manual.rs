//! Runs the SQL in the README and in docs/.

use anyhow::{Context, Result};
use threesided_harness::{Server, project_file};

/// The statements of a page's `sql` blocks. Each ends a line with a semicolon.
fn statements(page: &str) -> impl Iterator<Item = &str> {
    let blocks = page.split("```sql\n").skip(1).filter_map(|rest| rest.split("```").next());
    blocks
        .flat_map(|block| block.split_inclusive(";\n"))
        .filter(|statement| statement.contains(';'))
}

/// The pages share one database, so a page may use the tables of those before it.
#[test]
fn every_example_runs_and_every_query_uses_the_index() -> Result<()> {
    let mut server = Server::init(threesided_harness::Installation::current()?, &["fsync = off"])?;
    server.start()?;
    let mut session = server.connect()?;
    let mut planned = 0;
    for page in [
        "README.md",
        "docs/recipes.md",
        "docs/skyline.md",
        "docs/reference.md",
        "docs/operations.md",
    ] {
        for statement in statements(&std::fs::read_to_string(project_file(page))?) {
            let is_query = statement
                .lines()
                .find(|line| !line.is_empty() && !line.starts_with("--"))
                .is_some_and(|line| line.starts_with("SELECT"));
            if is_query && !statement.contains("threesided_") {
                let indexes = session.rows("SELECT relname FROM pg_class JOIN pg_am ON pg_am.oid = relam WHERE amname = 'threesided'")?;
                let plan = session.plan(statement)?;
                assert!(
                    indexes.iter().any(|index| plan.uses(index)),
                    "{} for {statement}",
                    plan.outline()
                );
                planned += 1;
            }
            session.run(statement).with_context(|| format!("in {page}"))?;
        }
    }
    assert!(planned >= 10);
    Ok(())
}

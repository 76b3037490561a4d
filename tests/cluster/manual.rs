//! Runs the SQL in the README and in docs/.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use postgres::Statement;
use postgres::types::ToSql;
use threesided_harness::{Installation, Server, Session, project_file};

/// It needs postgres_fdw.
const SHARDS_PAGE: &str = "docs/scaling.md";

fn manual_pages() -> Result<Vec<String>> {
    let mut pages = vec!["README.md".to_owned()];
    for entry in std::fs::read_dir(project_file("docs"))? {
        pages.push(format!("docs/{}", entry?.file_name().display()));
    }
    pages.retain(|page| page.ends_with(".md"));
    pages.sort();
    Ok(pages)
}

/// The statements of a page's `sql` blocks. Each ends a line with a semicolon.
fn statements(page: &str) -> impl Iterator<Item = &str> {
    let blocks = page.split("```sql\n").skip(1).filter_map(|rest| rest.split("```").next());
    blocks
        .flat_map(|block| block.split_inclusive(";\n"))
        .filter(|statement| statement.contains(';'))
}

/// The pages share one database, so a page may use the tables of those before it. Returns how many
/// queries were seen to use an index of ours.
fn run_pages(pages: &[&str]) -> Result<(Server, usize)> {
    let mut server = Server::init(Installation::current()?, &["fsync = off"])?;
    server.start()?;
    let (mut session, mut planned) = (server.connect()?, 0);
    for page in pages {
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
    Ok((server, planned))
}

#[test]
fn every_example_runs_and_every_query_uses_the_index() -> Result<()> {
    let mut pages = vec!["README.md".to_owned(), "docs/recipes.md".to_owned()];
    let mut others = manual_pages()?;
    others.retain(|page| !pages.contains(page) && page != SHARDS_PAGE);
    pages.extend(others);
    let (_, planned) = run_pages(&pages.iter().map(String::as_str).collect::<Vec<_>>())?;
    assert!(planned >= 10);
    Ok(())
}

#[test]
#[cfg_attr(lacks_postgres_fdw, ignore = "this server has no postgres_fdw")]
fn the_examples_of_partitions_and_shards_run() -> Result<()> {
    run_pages(&["README.md", "docs/recipes.md", SHARDS_PAGE]).map(drop)
}

/// A driver prepares a statement, which gets a generic plan after five runs if that looks no dearer.
#[test]
fn the_readme_works_as_written_and_with_bound_parameters() -> Result<()> {
    let (server, planned) = run_pages(&["README.md"])?;
    assert_eq!(planned, 2);
    let mut session = server.connect()?;
    let since = SystemTime::now() - Duration::from_secs(30 * 86_400);
    let scans = "SELECT pg_stat_get_xact_numscans('readings_time_score_idx'::regclass)";
    let queries: [(&str, &(dyn ToSql + Sync)); 2] =
        [("AND score <= $2 ORDER BY time", &0.001), ("ORDER BY score DESC LIMIT $2", &10_i64)];
    for (rest, second) in queries {
        let sql = format!("SELECT score FROM readings WHERE time > $1 {rest}");
        let scores = |session: &mut Session, statement: &Statement| -> Result<Vec<f64>> {
            Ok(session
                .client
                .query(statement, &[&since, second])?
                .iter()
                .map(|row| row.get(0))
                .collect())
        };
        let [oracle, statement] = [(); 2].map(|()| session.client.prepare(&sql).unwrap());
        session
            .run("BEGIN; SET LOCAL enable_indexscan = off; SET LOCAL enable_bitmapscan = off")?;
        let expected = scores(&mut session, &oracle)?;
        session.run("COMMIT; BEGIN")?;
        let before: u32 = session.number(scans)?;
        for _ in 0..12 {
            assert_eq!(scores(&mut session, &statement)?, expected);
        }
        assert!(!expected.is_empty() && session.number::<u32>(scans)? == before + 12, "{sql}");
        session.run("COMMIT")?;
    }
    Ok(())
}

#[test]
fn the_pages_on_the_first_screen_are_those_that_are_read() -> Result<()> {
    let (server, _) = run_pages(&["README.md"])?;
    let (mut session, readme) =
        (server.connect()?, std::fs::read_to_string(project_file("README.md"))?);
    session.run("CREATE INDEX by_btree ON readings (time, score)")?;
    for (row, index) in
        [("| With a B-tree", "by_btree"), ("| With threesided", "readings_time_score_idx")]
    {
        session.show_only("readings", &[index.to_owned()])?;
        let line = readme.lines().find(|line| line.starts_with(row)).context(row)?;
        let claims: Vec<f64> = line.split(' ').filter_map(|word| word.parse().ok()).collect();
        assert_eq!(claims.len(), 2);
        for (claim, window) in claims.into_iter().zip(["30 days", "60 days"]) {
            for query in statements(&readme).filter(|it| it.contains("30 days")) {
                let query = query.replace("30 days", window);
                session.run(&query)?;
                let pages = session.analyze(&query)?.buffers();
                assert!(
                    (pages - claim).abs() <= 2.0 + claim / 10.0,
                    "{pages} pages with {index} for: {query}"
                );
            }
        }
    }
    Ok(())
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() -> Result<()> {
    let anchor = |heading: &str| -> String {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|it| it.is_alphanumeric() || "-_".contains(*it)).collect()
    };
    for page in manual_pages()? {
        let path = project_file(&page);
        for link in std::fs::read_to_string(&path)?.split("](").skip(1) {
            let link = link.split(')').next().unwrap_or_default();
            if link.starts_with("https://") {
                continue;
            }
            let (file, place) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let text =
                std::fs::read_to_string(target).with_context(|| format!("{link} in {page}"))?;
            let mut headings = text.lines().filter(|line| line.starts_with('#'));
            assert!(place.is_empty() || headings.any(|it| anchor(it) == place), "{link} in {page}");
        }
    }
    Ok(())
}

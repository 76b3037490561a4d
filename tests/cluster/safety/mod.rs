//! Edges where a slip would mean a crash, a hidden row shown or a wrong answer.

mod errors;
mod families;
mod operands;
mod pins;
mod privileges;
mod serializable;
mod skylines;
mod statistics;

use anyhow::Result;
use threesided_harness::Session;

/// Fails unless a skyline with the least x and y best has the rows of `table` that the definition
/// gives, among those that pass `filter`. Returns how many.
fn compare_skyline(
    session: &mut Session,
    table: &str,
    index: &str,
    arguments: &str,
    filter: &str,
) -> Result<usize> {
    let found = session.rows(&format!("SELECT s::text FROM threesided_skyline(NULL::{table}, '{index}', 'min', 'min'{arguments}) AS s ORDER BY 1"))?;
    let expected = session.rows_without_index(&format!(
        "WITH box AS (SELECT x, y, t::text AS whole FROM {table} AS t WHERE {filter})
         SELECT whole FROM box AS a
         WHERE NOT EXISTS (SELECT FROM box AS b WHERE b.x <= a.x AND b.y <= a.y AND (b.x < a.x OR b.y < a.y)) ORDER BY 1"
    ))?;
    assert_eq!(found, expected, "{table}{arguments}");
    Ok(found.len())
}

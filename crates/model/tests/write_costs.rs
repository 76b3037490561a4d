//! What a scattered insert costs. A B-tree touches three pages or more, and with this cache and these checkpoints it
//! reads about 0.9 of a page and logs about 0.9 of an image.

use threesided_core::{Entry, Parts, Shape, Upper, Value};
use threesided_model::page_counts::{entry, index_of, plain_shape};
use threesided_model::rng;
use threesided_model::write_costs::{Load, WriteCost, write_cost};

const ROWS: usize = 1_000_000;

/// The cost of the second of two stretches of inserts, each a twenty-fifth of the rows.
fn cost_after_warm_up(load: Load) -> WriteCost {
    let (index, rng) = (load.built(load.shape(), ROWS), &mut rng(7));
    let mut stretch = |nth: usize| {
        let rows = ROWS + nth * ROWS / 25..ROWS + (nth + 1) * ROWS / 25;
        write_cost(&index, ROWS, rows.map(|row| load.entry(rng, row)))
    };
    stretch(0);
    stretch(1)
}

#[test]
fn no_load_reads_or_logs_more_than_a_third_of_a_page_for_an_insert() {
    for load in Load::ALL {
        let cost = cost_after_warm_up(load);
        println!("{load:?}: {cost:.3?}");
        assert!(cost.misses <= 0.33 && cost.images <= 0.33, "{load:?}: {cost:?}");
        assert!(!matches!(load, Load::Random | Load::Tenants) || cost.pages <= 3.0, "{cost:?}");
    }
}

/// `MODEL_ROWS` gives a real tree of that size. Without it, a small fan-out makes the tree as tall.
#[test]
fn an_insert_touches_at_most_three_pages_in_a_tall_tree() {
    let rows = std::env::var("MODEL_ROWS").map(|rows| rows.parse().unwrap());
    let (rows, fanout) = rows.map_or((2 * ROWS, 32), |rows: usize| (rows, 64));
    let (rng, step) = (&mut rng(1), 1_000_000_000 / rows as u64);
    let at = |entry: Entry, x| Entry::new(Parts { x: Value::word(x), ..entry.parts() });
    let built = (0..rows).map(|row| {
        at(entry(0, Load::Random.entry(rng, row).parts().y.word, row), row as u64 * step)
    });
    let index = index_of(built, Shape { fanout, ..plain_shape(Upper::Epst) }, 90);
    assert!(index.stats().unwrap().height >= 3);
    let mut stretch = |from| {
        write_cost(&index, rows, (from..from + rows / 50).map(|row| Load::Random.entry(rng, row)))
    };
    stretch(rows);
    let cost = stretch(rows + rows / 50);
    println!("{rows} rows: {cost:.3?}");
    assert!(cost.pages <= 3.0, "{cost:?}");
}

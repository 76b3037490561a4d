//! Skylines against their definition.

use rand::Rng as _;
use threesided_core::{Corner, Merged, NoFiles, Side, Skyline, SkylineOptions, Tid};
use threesided_model::random::{Row, Schema};
use threesided_model::rng;
use threesided_model::world::World;

fn beats(corner: Corner, a: &Row, b: &Row) -> bool {
    let (x, y) = (corner.x.orient(a.x.cmp(&b.x)), corner.y.orient(a.y.cmp(&b.y)));
    x.is_le() && y.is_le() && (x.is_lt() || y.is_lt())
}

#[test]
fn only_visible_rows_appear_or_hide_others() {
    for seed in 0..290 {
        let rng = &mut rng(seed);
        let schema = if seed < 250 { Schema::random(rng) } else { Schema::prefixed(rng) };
        // Several tables stand for partitions.
        let worlds: Vec<_> = (0..[1, 1, 3][seed as usize % 3])
            .map(|_| World::build(schema.clone(), rng, 300))
            .collect();
        for world in &worlds {
            world.grow(&world.index(), rng, 100).unwrap();
            world.delete_some(rng);
        }
        let snapshots: Vec<_> = worlds.iter().map(World::snapshot).collect();
        for _ in 0..16 {
            let question = worlds[0].question(rng);
            let corner = Corner {
                x: Side::BOTH[rng.random_range(0..2)],
                y: Side::BOTH[rng.random_range(0..2)],
            };
            let memory = [usize::MAX, 0, 12_000][rng.random_range(0..3)];
            let options = SkylineOptions { corner, skip_dead: true, memory, spill: NoFiles };
            let parts = worlds.iter().map(|world| {
                Skyline::new(
                    world.index(),
                    schema.query(&question),
                    options.clone(),
                    world.snapshot(),
                )
            });
            let mut skyline = Merged::new(corner, parts).unwrap();
            let mut found: Vec<_> = std::iter::from_fn(|| skyline.next_row().unwrap())
                .map(|(part, entry)| (entry.tid(), snapshots[part].get(entry.tid()).unwrap()))
                .collect();
            assert!(found.is_sorted_by_key(|(_, row)| row.x), "{corner:?} {question:?}");

            let mut boxed: Vec<_> = snapshots.iter().flat_map(|snapshot| snapshot.rows()).collect();
            boxed.retain(|(_, row)| question.matches(row) && row.x.is_some() && row.y.is_some());
            let mut expected = boxed.clone();
            expected.retain(|(_, row)| !boxed.iter().any(|(_, other)| beats(corner, other, row)));
            let key = |(tid, row): &(Tid, Row)| {
                (row.x, *tid, row.groups.clone(), row.after_y.clone(), row.payload.clone())
            };
            found.sort_by_key(key);
            expected.sort_by_key(key);
            assert_eq!(found, expected, "{corner:?} {question:?} {schema:?}");
        }
    }
}

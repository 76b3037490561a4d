//! A small part of `make regret`, judged by pages.

use anyhow::Result;
use threesided_harness::Server;
use threesided_regret::{Cost, Run, Trial};

/// About as many as take the 0.1 ms that `make regret` leaves out.
const SLACK_PAGES: f64 = 250.0;

#[test]
fn adding_the_index_multiplies_the_pages_of_no_query() -> Result<()> {
    let server = Server::new(&["fsync = off", "max_parallel_workers_per_gather = 0"])?;
    let trials = Run { rows: 30_000, queries: 400, seed: 0, is_timed: false }
        .trials(&mut server.connect()?)?;
    let times =
        |trial: &Trial, after: &Cost| (after.pages - SLACK_PAGES) / trial.before.pages.max(1.0);
    let worst =
        trials.iter().max_by(|a, b| times(a, &a.ours).total_cmp(&times(b, &b.ours))).unwrap();
    assert!(
        times(worst, &worst.ours) <= 10.0,
        "{} pages became {}:\n{}\n{}",
        worst.before.pages,
        worst.ours.pages,
        worst.description,
        worst.ours.plan
    );
    let doubled =
        |after: fn(&Trial) -> &Cost| trials.iter().filter(|it| times(it, after(it)) > 2.0).count();
    let (ours, peer) = (doubled(|it| &it.ours), doubled(|it| &it.peer));
    assert!(ours <= peer, "{ours} queries read twice their pages, and {peer} with a B-tree");
    let halved = trials.iter().filter(|it| it.ours.pages * 2.0 < it.before.pages).count();
    assert!(halved > trials.len() / 10, "the index helps only {halved} queries");
    server.ensure_no_fault()
}

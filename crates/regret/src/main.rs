//! `make regret`.

use anyhow::{Result, ensure};
use clap::Parser;
use threesided_harness::Server;
use threesided_regret::{Cost, Run, Trial, Verdict};

/// Times random queries before and after an index is added, and lists those that ours makes slower.
#[derive(Parser)]
struct Options {
    /// In each large table.
    #[arg(long, default_value_t = 300_000)]
    rows: u32,
    #[arg(long, default_value_t = 2000)]
    queries: usize,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print each query's plan and run nothing. A change that only moves code leaves this output as it was.
    #[arg(long)]
    plans: bool,
    /// Build the index that `threesided_advise` names for each query, and count the queries that it serves.
    #[arg(long)]
    advice: bool,
}

/// Returns how many queries take over twice their former time, and the worst slowdown.
fn summarize(name: &str, trials: &[Trial], after: fn(&Trial) -> &Cost) -> (usize, f64) {
    let slowdowns = || trials.iter().map(|trial| trial.slowdown(after(trial)));
    let [twice, tenfold] = [2.0, 10.0].map(|times| slowdowns().filter(|&it| it > times).count());
    let quicker = trials.iter().filter(|trial| after(trial).ms * 2.0 < trial.before.ms).count();
    let worst = slowdowns().fold(0.0, f64::max);
    println!("| {name} | {quicker} | {twice} | {tenfold} | {worst:.1}× |");
    (twice, worst)
}

fn judge_advice(verdicts: &[Verdict]) -> Result<()> {
    for verdict in
        verdicts.iter().filter(|it| it.wants_advice() && !it.is_served() || it.is_needless())
    {
        let Verdict { description, definition, reason, before, ours, peer, advised, btree } =
            verdict;
        println!(
            "{description}\n--   advice: {} ({reason})",
            definition.as_deref().unwrap_or("none")
        );
        let costs = [
            ("before", Some(before)),
            ("ours", Some(ours)),
            ("B-tree", Some(peer)),
            ("advised", advised.as_ref().or(btree.as_ref())),
        ];
        for (name, cost) in costs.into_iter().filter_map(|(name, cost)| Some((name, cost?))) {
            println!("--   {name}: {:.3} ms, {}", cost.ms, cost.plan);
        }
        println!();
    }
    let count =
        |is_counted: fn(&Verdict) -> bool| verdicts.iter().filter(|it| is_counted(it)).count();
    let (wanted, served) =
        (count(Verdict::wants_advice), count(|it| it.wants_advice() && it.is_served()));
    println!(
        "Of {} queries, an index of ours serves {wanted}, and the first advice serves {served} of those.",
        verdicts.len()
    );
    println!(
        "An index was advised for {}. It was no quicker than a B-tree for {}.",
        count(|it| it.advised.is_some()),
        count(Verdict::is_needless)
    );
    ensure!(served * 10 >= wanted * 9, "the advice serves under nine in ten");
    Ok(())
}

fn main() -> Result<()> {
    let Options { rows, queries, seed, plans, advice } = Options::parse();
    let server =
        Server::new(&["fsync = off", "jit = on", "session_preload_libraries = 'threesided'"])?;
    let (run, session) = (Run { rows, queries, seed, is_timed: true }, &mut server.connect()?);
    if plans {
        println!("{}", run.plans(session)?.join("\n"));
        return server.ensure_no_fault();
    }
    if advice {
        return judge_advice(&run.verdicts(session)?).and_then(|()| server.ensure_no_fault());
    }
    let mut trials = run.trials(session)?;
    trials.sort_by(|a, b| a.slowdown(&a.ours).total_cmp(&b.slowdown(&b.ours)));
    for trial in trials.iter().filter(|trial| trial.slowdown(&trial.ours) > 2.0) {
        println!("{}", trial.description);
        for (name, cost) in [("before", &trial.before), ("after", &trial.ours)] {
            println!("--   {name}: {:.3} ms, {} pages, {}", cost.ms, cost.pages, cost.plan);
        }
        println!();
    }
    println!("{} queries, {rows} rows, seed {seed}\n", trials.len());
    println!(
        "| Index added | Twice as quick | Over twice as slow | Over ten times | Worst |\n| --- | --- | --- | --- | --- |"
    );
    let (ours, worst) = summarize("threesided", &trials, |trial| &trial.ours);
    let (peer, _) = summarize("B-tree", &trials, |trial| &trial.peer);
    ensure!(worst <= 10.0, "a query takes over ten times its former time");
    ensure!(ours < peer, "the B-tree slows no more queries than threesided does");
    server.ensure_no_fault()
}

//! `make regret`.

use anyhow::{Result, ensure};
use clap::Parser;
use threesided_harness::Server;
use threesided_regret::{Cost, Run, Trial};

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

fn main() -> Result<()> {
    let Options { rows, queries, seed, plans } = Options::parse();
    let server = Server::new(&["fsync = off", "jit = on"])?;
    let (run, session) = (Run { rows, queries, seed, is_timed: true }, &mut server.connect()?);
    if plans {
        println!("{}", run.plans(session)?.join("\n"));
        return server.ensure_no_fault();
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

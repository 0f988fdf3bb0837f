//! A seeded simulation of the real engine, judged by checkers that share no code with it.
//!
//! A seed decides the config and everything that happens: intents, reports that are lost, late or
//! repeated, callers that leave, clock steps, reloads and crashes. To replay one, or to try more:
//!
//! ```text
//! SEED=17 cargo test -p forepace-engine --test simulation
//! SEEDS=10000 cargo test -p forepace-engine --test simulation
//! ```

#![cfg(test)]

mod books;
mod callers;
mod daemon;
mod plan;
mod world;

use std::{collections::BTreeMap, env};

/// A checker's name, and what it saw.
type Violation = (&'static str, String);

/// How often each interesting thing happened, so that a run that tests nothing is noticed.
type Tally = BTreeMap<&'static str, usize>;

fn require(holds: bool, checker: &'static str, saw: impl Fn() -> String) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err((checker, saw())) }
}

/// A defect put into the simulated daemon on purpose.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// The pool at this place in the plan allows one more than it should.
    PoolOffByOne(usize),
    BudgetOffByOne(usize),
    LeasesOutstay,
    AnswersBeforeFlush,
    CancelsGoUnlogged,
    QueueAnswersAreDropped,
}

fn number(variable: &str) -> Option<u64> {
    env::var(variable).ok().map(|text| text.parse().unwrap())
}

#[test]
fn every_promise_holds_for_every_seed() {
    let seeds = number("SEED").map_or(0..number("SEEDS").unwrap_or(60), |seed| seed..seed + 1);
    let mut tally = Tally::new();
    for seed in seeds.clone() {
        if let Err((checker, saw)) = world::run(seed, None, &mut tally) {
            panic!("SEED={seed} broke {checker:?}: {saw}");
        }
    }
    println!("{tally:#?}");
    for what in [
        "approvals",
        "approvals from the queue",
        "throttles",
        "repeated approvals",
        "late reports",
        "repeated reports",
        "abandoned waiters",
        "resets",
        "crashes",
    ] {
        let often = tally.get(what).copied().unwrap_or(0) >= seeds.clone().count() / 4;
        assert!(often, "too few {what}");
    }
}

#[test]
fn a_seed_replays_exactly() {
    let log = || world::run(7, None, &mut Tally::new());
    assert_eq!(log(), log());
}

#[test]
fn the_checkers_catch_planted_faults() {
    let pools = (0..plan::POOLS.len()).map(|index| (Fault::PoolOffByOne(index), "limits"));
    let budgets = (0..plan::BUDGETS).map(|index| (Fault::BudgetOffByOne(index), "limits"));
    for (fault, expected) in pools.chain(budgets).chain([
        (Fault::LeasesOutstay, "leases"),
        (Fault::AnswersBeforeFlush, "leases"),
        (Fault::CancelsGoUnlogged, "replay"),
        (Fault::QueueAnswersAreDropped, "answers"),
    ]) {
        let caught = |seed| {
            let outcome = world::run(seed, Some(fault), &mut Tally::new());
            outcome.is_err_and(|(checker, _)| checker == expected)
        };
        assert!((0..300).any(caught), "{fault:?} went unnoticed");
    }
}

//! The scheduler's three promises, checked on seeded runs against an unkind provider.
//!
//! 1. Nobody starves.
//! 2. Nobody waits for nothing.
//! 3. The wait that we state is true.
//!
//! A seed decides the provider and the agents: two pools to a call, limits that must be learned from
//! headers, unaligned windows, calls of up to two minutes, very mixed sizes and wrong estimates. The
//! policy is the built-in one. The checkers see only what a client can. To replay a seed, or try more:
//!
//! ```text
//! SEED=17 cargo test -p forepace-engine --test promises
//! SEED=17 TRACE=1 cargo test -p forepace-engine --test promises   # prints every event
//! SEEDS=2000 cargo test -p forepace-engine --test promises
//! ```

#![cfg(test)]

mod checkers;
mod plan;
mod provider;
mod world;

use std::{collections::BTreeMap, env};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Promise {
    NobodyStarves,
    NobodyWaitsForNothing,
    WaitsAreTrue,
}

/// What a run saw.
#[derive(Default)]
struct Findings {
    /// The first breach of each promise.
    broken: BTreeMap<Promise, String>,
    /// How often each check had something to judge, so that a run that tests nothing is noticed.
    tally: BTreeMap<&'static str, usize>,
}

/// A defect put into the simulated daemon on purpose.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    UrgencyIsReversed,
    EverythingIsPaced,
    WaitsAreUnderstated,
}

fn number(variable: &str) -> Option<u64> {
    env::var(variable).ok().map(|text| text.parse().unwrap())
}

#[test]
fn the_three_promises_hold_for_every_seed() {
    let seeds = number("SEED").map_or(0..number("SEEDS").unwrap_or(48), |seed| seed..seed + 1);
    let mut broken = BTreeMap::<Promise, Vec<String>>::new();
    let mut tally = BTreeMap::<&str, usize>::new();
    for seed in seeds.clone() {
        let findings = world::run(seed, None);
        for (promise, saw) in findings.broken {
            let breaches = broken.entry(promise).or_default();
            breaches.push(format!("SEED={seed}: {saw}"));
        }
        for (what, count) in findings.tally {
            *tally.entry(what).or_default() += count;
        }
    }
    println!("{tally:#?}");
    for (promise, breaches) in &broken {
        println!("{promise:?} was broken on {} seeds", breaches.len());
        breaches.iter().take(8).for_each(|saw| println!("  {saw}"));
    }
    assert!(broken.is_empty(), "broken: {:?}", broken.keys());
    for what in checkers::CHECKS {
        let often = tally.get(what).copied().unwrap_or(0) >= seeds.clone().count() - 1;
        assert!(often, "too few {what}");
    }
}

#[test]
fn the_checkers_catch_planted_faults() {
    for (fault, promise) in [
        (Fault::UrgencyIsReversed, Promise::NobodyStarves),
        (Fault::EverythingIsPaced, Promise::NobodyWaitsForNothing),
        (Fault::WaitsAreUnderstated, Promise::WaitsAreTrue),
    ] {
        let caught = |seed| world::run(seed, Some(fault)).broken.contains_key(&promise);
        assert!((0..48).any(caught), "{fault:?} went unnoticed");
    }
}

//! Simulates a large fleet: `cargo run --release -p forepace-fleet --example thousand [SIDECARS]`.
//!
//! The engines and the script are the real ones, on a virtual clock. It needs `redis-server`.
#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "it shares the tests' harness"
)]

#[path = "../tests/support/mod.rs"]
mod support;

use forepace_engine::Call;
use forepace_proto::{Urgency, Verdict};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use self::support::world::{TICK, World, intent};

const POOL: &str = "acme/requests";
const WINDOW_SECONDS: f64 = 60.0;
const WINDOWS: f64 = 2.0;
const ASKS_PER_SIDECAR_PER_SECOND: f64 = 2.0;

fn main() {
    let sidecars = std::env::args()
        .nth(1)
        .map_or(1000, |count| count.parse().unwrap());
    println!("{sidecars} sidecars, {WINDOWS} windows of {WINDOW_SECONDS} s after one to warm up\n");
    println!(
        "| Demand | Quota used | Fullest window | Waited for Redis | Redis calls a second | Redis's core busy |"
    );
    println!("|---|---|---|---|---|---|");
    for demand in [0.5, 2.0] {
        simulate(sidecars, demand);
    }
}

/// `demand` is a multiple of the limit.
fn simulate(sidecars: usize, demand: f64) {
    let per_second = sidecars as f64 * ASKS_PER_SIDECAR_PER_SECOND;
    let limit = per_second * WINDOW_SECONDS / demand;
    let config = format!(
        r#"pools."{POOL}" = {{ limit = {limit}, window = "{WINDOW_SECONDS}s", aligned = true }}"#
    );
    let (mut world, mut random) = (World::of(sidecars, &config), Pcg64::seed_from_u64(1));
    world
        .sidecars
        .iter_mut()
        .for_each(|sidecar| sidecar.log = None);
    let mut approved = [0.0; WINDOWS as usize + 1];
    let (mut asked, mut waited, mut before, mut owed) = (0.0, 0.0, None, 0.0);

    while world.seconds() < WINDOW_SECONDS * (WINDOWS + 1.0) {
        let window = (world.seconds() / WINDOW_SECONDS) as usize;
        if window > 0 && before.is_none() {
            (before, asked, waited) = (Some(world.redis.script_calls()), 0.0, 0.0);
        }
        owed += per_second * TICK.as_seconds();
        while owed >= 1.0 {
            let index = random.random_range(0..sidecars);
            let caller = world.call(
                index,
                Call::Ask(intent("agent", Urgency::Normal, POOL, 1.0)),
            );
            let answered = world.sidecars[index]
                .answers
                .iter()
                .any(|(id, _)| *id == caller);
            (owed, asked, waited) = (owed - 1.0, asked + 1.0, waited + f64::from(!answered));
        }
        for index in 0..sidecars {
            for (_, answer) in std::mem::take(&mut world.sidecars[index].answers) {
                if answer.verdict() == Verdict::Approve {
                    approved[window] += 1.0;
                    world.settle(index, &answer.lease_id);
                }
            }
        }
        world.tick();
    }

    let ((calls, micros), (calls_before, micros_before)) =
        (world.redis.script_calls(), before.unwrap());
    let seconds = WINDOW_SECONDS * WINDOWS;
    println!(
        "| {demand} of the limit | {:.1}% | {:.1}% | {:.1}% of asks | {:.0} | {:.0}% |",
        100.0 * approved[1..].iter().sum::<f64>() / limit / WINDOWS,
        100.0 * approved.iter().copied().fold(0.0, f64::max) / limit,
        100.0 * waited / asked,
        (calls - calls_before) / seconds,
        100.0 * (micros - micros_before) / 1e6 / seconds,
    );
}

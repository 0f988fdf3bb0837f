//! Greedy agents against models of providers that enforce their limits. The models share no code
//! with the engine.

use std::collections::BTreeMap;

use proptest::{
    prelude::RngExt,
    test_runner::{RngAlgorithm, TestRng},
};

use super::*;
use crate::rig::{intent, patient};

const AGENTS: usize = 32;
const OUTSIDE_COSTS: [f64; 2] = [1.0, 1000.0];

trait Provider {
    /// The pools that a call draws on, and a whole window's quota of the one that binds.
    fn pools(&self) -> (Vec<&'static str>, f64);
    /// Serves or refuses a call with these costs, so many seconds into the test.
    fn call(&mut self, costs: &[f64], now: f64) -> Said;
}

/// A fixed window that opens on first use, with its reset cut to whole seconds.
struct Github {
    limit: u32,
    window: f64,
    used: u32,
    ends: f64,
}

impl Provider for Github {
    fn pools(&self) -> (Vec<&'static str>, f64) {
        (vec![CORE], self.limit.into())
    }

    fn call(&mut self, _: &[f64], now: f64) -> Said {
        if now >= self.ends {
            (self.used, self.ends) = (0, now + self.window);
        }
        let served = self.used < self.limit;
        self.used += u32::from(served);
        github(self.limit, self.limit - self.used, self.ends as i64).status(if served {
            200
        } else {
            403
        })
    }
}

/// Buckets of requests and input tokens, with the tokens rounded to thousands.
struct Anthropic {
    limits: [f64; 2],
    levels: [f64; 2],
    at: f64,
}

impl Provider for Anthropic {
    fn pools(&self) -> (Vec<&'static str>, f64) {
        let pools = vec!["anthropic/m/requests", "anthropic/m/input_tokens"];
        (pools, self.limits[0].min(self.limits[1] / 1000.0))
    }

    fn call(&mut self, costs: &[f64], now: f64) -> Said {
        for (level, limit) in self.levels.iter_mut().zip(self.limits) {
            *level = limit.min(*level + (now - self.at) * limit / 60.0);
        }
        self.at = now;
        let mut said = status(429).header("retry-after", 1);
        if self
            .levels
            .iter()
            .zip(costs)
            .all(|(level, cost)| level >= cost)
        {
            self.levels = [self.levels[0] - costs[0], self.levels[1] - costs[1]];
            said = status(200);
        }
        let tokens = (self.levels[1] / 1000.0).round() * 1000.0;
        said.header("anthropic-ratelimit-requests-limit", self.limits[0])
            .header(
                "anthropic-ratelimit-requests-remaining",
                self.levels[0].floor(),
            )
            .header("anthropic-ratelimit-input-tokens-limit", self.limits[1])
            .header("anthropic-ratelimit-input-tokens-remaining", tokens)
    }
}

enum Step {
    Arrive(String, Vec<f64>),
    Report(String, Box<Said>),
    AskAgain,
    Outside,
}

struct Run {
    seconds: f64,
    window: f64,
    /// The longest that a call takes.
    call_seconds: f64,
    /// The part of the quota that an unseen program asks for, evenly.
    outside: f64,
    /// How many windows' quota the run offers.
    quotas: f64,
}

#[derive(Debug)]
struct Tally {
    refused: f64,
    /// By everyone, as a part of the quota.
    used: f64,
    /// What the engine put down to outside usage, against the truth, as a part of the quota.
    misattributed: f64,
}

fn run(mut provider: impl Provider, run: Run) -> Tally {
    let mut rig = Rig::new("");
    let mut rng = TestRng::from_seed(RngAlgorithm::ChaCha, &[5; 32]);
    let (pools, quota) = provider.pools();
    let mut steps = BTreeMap::from([((START, 0), Step::Outside)]);
    let mut waiting = BTreeMap::new();
    let (mut idle, mut order) = (AGENTS, 0);
    let (mut calls, mut refused, mut served_outside) = (0.0, 0.0, 0.0);
    let end = START + Span::from_seconds(run.seconds);
    while rig.now < end {
        for _ in 0..std::mem::take(&mut idle) {
            let costs = vec![1.0, f64::from(rng.random_range(500..=1500))];
            let mut ask = patient(3600, intent(&format!("agent-{}", order % 32), "", 0.0));
            ask.costs = pools
                .iter()
                .map(|id| id.to_string())
                .zip(costs.clone())
                .collect();
            waiting.insert(rig.submit(Call::Ask(ask)), costs);
            order += 1;
        }
        let mut schedule = |steps: &mut BTreeMap<_, _>, now: Time, seconds: f64, step| {
            order += 1;
            steps.insert((now + Span::from_seconds(seconds), order), step);
        };
        while let Some(&caller) = rig.answers.keys().next() {
            let (response, costs) = (rig.answer(caller).unwrap().1, waiting.remove(&caller));
            assert_ne!(response.verdict(), Verdict::Deny, "{}", response.reason);
            if let Some(wait) = response.wait.map(Span::from) {
                schedule(&mut steps, rig.now, wait.as_seconds(), Step::AskAgain);
                continue;
            }
            let arrive = Step::Arrive(response.lease_id, costs.unwrap());
            schedule(&mut steps, rig.now, rng.random_range(0.005..0.08), arrive);
        }
        let due = steps.keys().next().map_or(end, |key| key.0);
        let next = rig.engine.next_deadline().map_or(due, |at| at.min(due));
        rig.wait((next - rig.now).as_seconds().max(0.0));
        let Some(entry) = steps.first_entry().filter(|entry| entry.key().0 <= rig.now) else {
            continue;
        };
        let now = (rig.now - START).as_seconds();
        match entry.remove() {
            Step::Arrive(lease, costs) => {
                let said = provider.call(&costs, now).date(rig.now);
                calls += 1.0;
                refused += f64::from(said.0.status != 200);
                let took = rng.random_range(0.005..run.call_seconds);
                schedule(&mut steps, rig.now, took, Step::Report(lease, said.into()));
            }
            Step::Report(lease, said) => {
                rig.settle(&lease, *said);
                idle += 1;
            }
            Step::Outside if run.outside > 0.0 => {
                served_outside += f64::from(provider.call(&OUTSIDE_COSTS, now).0.status == 200);
                schedule(
                    &mut steps,
                    rig.now,
                    run.window / quota / run.outside,
                    Step::Outside,
                );
            }
            Step::Outside => {}
            Step::AskAgain => idle += 1,
        }
    }
    let outside_calls = (pools.iter().zip(OUTSIDE_COSTS)).map(|(id, cost)| rig.outside(id) / cost);
    let offered = quota * run.quotas;
    let tally = Tally {
        refused: refused / calls,
        used: (calls - refused + served_outside) / offered,
        misattributed: (outside_calls.fold(0.0, f64::max) - served_outside) / offered,
    };
    println!("{calls} calls, {served_outside} outside: {tally:?}");
    tally
}

fn check<P: Provider>(provider: impl Fn() -> P, settings: impl Fn(f64) -> Run) {
    let alone = run(provider(), settings(0.0));
    let shared = run(provider(), settings(0.3));
    assert!(alone.refused == 0.0 && alone.used >= 0.95, "{alone:?}");
    assert!(alone.misattributed == 0.0, "{alone:?}");
    assert!(shared.refused < 0.005 && shared.used >= 0.95, "{shared:?}");
    // What is spent after the last reading of a window is never seen.
    assert!((-0.1..0.01).contains(&shared.misattributed), "{shared:?}");
}

fn check_github(limit: u32, window: f64, windows: f64) {
    let provider = || Github {
        limit,
        window,
        used: 0,
        ends: 0.0,
    };
    check(provider, |outside| Run {
        seconds: window * windows,
        window,
        call_seconds: 0.4,
        outside,
        quotas: windows,
    });
}

fn check_anthropic(limits: [f64; 2], minutes: f64) {
    let provider = || Anthropic {
        limits,
        levels: limits,
        at: 0.0,
    };
    check(provider, |outside| Run {
        seconds: 60.0 * minutes,
        window: 60.0,
        call_seconds: 8.0,
        outside,
        // The buckets start full.
        quotas: minutes + 1.0,
    });
}

#[test]
fn greedy_agents_fill_a_fixed_window_without_refusals() {
    check_github(500, 300.0, 2.0);
}

#[test]
#[ignore = "takes a minute; it gives the figures in docs/providers.md"]
fn greedy_agents_at_real_sizes() {
    check_github(5000, 3600.0, 3.0);
    check_anthropic([50.0, 1_000_000.0], 30.0);
    check_anthropic([1000.0, 80_000.0], 30.0);
}

#[test]
fn greedy_agents_fill_small_short_windows_without_refusals() {
    check_github(100, 60.0, 4.0);
}

#[test]
fn greedy_agents_drain_a_bucket_of_requests_without_refusals() {
    check_anthropic([50.0, 1_000_000.0], 4.0);
}

#[test]
fn greedy_agents_drain_a_bucket_of_tokens_without_refusals() {
    check_anthropic([1000.0, 80_000.0], 4.0);
}

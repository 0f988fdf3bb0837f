//! Random load and random failures, judged by a checker that sees only the approvals.

use forepace_engine::{Call, Span, Time};
use forepace_proto::{AskRequest, CancelRequest, ReportRequest, Urgency, Verdict};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::support::world::{Network, World, intent};

const LIMIT: f64 = 200.0;
const WINDOW: Span = Span::seconds(20);
const SIDECARS: usize = 3;
const TROUBLED_SECONDS: f64 = 70.0;

/// An approved call, as a provider would have counted it.
struct Use {
    sidecar: usize,
    pool: usize,
    lease_id: String,
    at: Time,
    cost: f64,
    /// When its caller will report or cancel, and whether it has.
    ends: Time,
    ended: bool,
}

const POOLS: [&str; 5] = ["p/fixed", "p/rolling", "p/bucket", "p/slots", "p/budgeted"];

fn config() -> String {
    let window = format!("window = \"{}s\"", WINDOW.as_seconds());
    format!(
        r#"
        budgets = [{{ pool = "p/budgeted", identity = "*", limit = {LIMIT}, {window}, aligned = true }}]
        [pools]
        "p/fixed" = {{ limit = {LIMIT}, {window}, aligned = true }}
        "p/rolling" = {{ limit = {LIMIT}, {window}, kind = "rolling" }}
        "p/bucket" = {{ limit = {LIMIT}, {window}, kind = "bucket" }}
        "p/slots" = {{ limit = {LIMIT}, kind = "concurrency" }}
        "p/budgeted" = {{ limit = 1e6, window = "1h" }}
        "#
    )
}

/// The most that the pool ever had in use.
fn peak(pool: usize, uses: &[Use]) -> f64 {
    let uses: Vec<_> = uses.iter().filter(|u| u.pool == pool).collect();
    let (mut debt, mut at) = (0.0, Time::default());
    let levels = uses.iter().enumerate().map(|(index, last)| {
        let sum = |counts: &dyn Fn(&Use) -> bool| -> f64 {
            uses[..=index]
                .iter()
                .filter(|u| counts(u))
                .map(|u| u.cost)
                .sum()
        };
        match POOLS[pool] {
            "p/rolling" => sum(&|u| last.at - u.at < WINDOW),
            "p/slots" => sum(&|u| last.at < u.ends),
            "p/bucket" => {
                let refill = LIMIT * (last.at - at).as_seconds() / WINDOW.as_seconds();
                (debt, at) = ((debt - refill).max(0.0) + last.cost, last.at);
                debt
            }
            _ => sum(&|u| u.at.floor(WINDOW) == last.at.floor(WINDOW)),
        }
    });
    levels.fold(0.0, f64::max)
}

/// Returns how long to leave things alone after it.
fn make_trouble(world: &mut World, random: &mut Pcg64) -> Span {
    let index = random.random_range(0..SIDECARS);
    // The count that Redis restores is only as good as the sidecars that come back.
    let whole = world
        .sidecars
        .iter()
        .all(|s| s.alive && s.network == Network::Up);
    match random.random_range(0..8) {
        0 | 1 if whole => {
            world.redis.cli("flushall");
            return Span::seconds(3);
        }
        2 => world.sidecars[index].network = Network::Down,
        3 => world.sidecars[index].network = Network::Deaf,
        4 => world.sidecars[index].alive = false,
        _ => (0..SIDECARS).for_each(|index| heal(world, index)),
    }
    Span::ZERO
}

fn heal(world: &mut World, index: usize) {
    world.sidecars[index].network = Network::Up;
    if !world.sidecars[index].alive {
        world.restart(index);
    }
}

fn end_call(world: &mut World, call: &mut Use, random: &mut Pcg64) {
    let (lease_id, pool) = (call.lease_id.clone(), POOLS[call.pool]);
    let actual = (call.cost * random.random_range(0.0..1.5))
        .floor()
        .min(call.cost);
    let ending = match actual {
        0.0 => Call::Cancel(CancelRequest { lease_id }),
        _ => Call::Report(ReportRequest {
            lease_id,
            costs: [(pool.into(), actual)].into(),
            ..ReportRequest::default()
        }),
    };
    world.call(call.sidecar, ending);
    call.ended = true;
    if pool != "p/slots" {
        call.cost = actual;
    }
}

fn run(seed: u64) {
    let (mut random, mut world) = (Pcg64::seed_from_u64(seed), World::new());
    for _ in 0..SIDECARS {
        world.add(
            &config(),
            0.0,
            Span::seconds(random.random_range(-100..100)),
        );
    }
    let (mut uses, mut asked) = (Vec::<Use>::new(), std::collections::HashMap::new());
    let mut approved_after_healing = [0; POOLS.len()];
    let mut calm_until = world.now;
    while world.seconds() < TROUBLED_SECONDS + 50.0 {
        if world.seconds() >= TROUBLED_SECONDS {
            (0..SIDECARS).for_each(|index| heal(&mut world, index));
        } else if world.now >= calm_until && random.random_bool(0.008) {
            calm_until = world.now + make_trouble(&mut world, &mut random);
        }
        let (index, pool) = (
            random.random_range(0..SIDECARS),
            random.random_range(0..POOLS.len()),
        );
        if world.sidecars[index].alive {
            let cost = f64::from(random.random_range(1..=if pool == 3 { 30 } else { 3 }));
            let ask = AskRequest {
                max_wait: Some(Span::seconds(random.random_range(0..2)).into()),
                ..intent("a", Urgency::Critical, POOLS[pool], cost)
            };
            asked.insert(world.call(index, Call::Ask(ask)), (pool, cost));
        }
        for call in uses.iter_mut().rev().take(2000).filter(|call| !call.ended) {
            if call.ends <= world.now && world.sidecars[call.sidecar].alive {
                end_call(&mut world, call, &mut random);
            }
        }
        // Answers are collected on both sides of the tick, so that each gets its true time.
        for step in 0..2 {
            for sidecar in 0..SIDECARS {
                let answers = std::mem::take(&mut world.sidecars[sidecar].answers);
                for (caller, answer) in answers
                    .into_iter()
                    .filter(|a| a.1.verdict() == Verdict::Approve)
                {
                    let (pool, cost) = asked[&caller];
                    approved_after_healing[pool] +=
                        usize::from(world.seconds() > TROUBLED_SECONDS + 25.0);
                    uses.push(Use {
                        sidecar,
                        pool,
                        lease_id: answer.lease_id,
                        at: world.now,
                        cost,
                        ends: world.now + Span::millis(random.random_range(1..2000)),
                        ended: false,
                    });
                }
            }
            if step == 0 {
                world.tick();
            }
        }
    }
    for (pool, id) in POOLS.iter().enumerate() {
        let peak = peak(pool, &uses);
        assert!(peak <= LIMIT + 1e-6, "seed {seed}: {id} reached {peak}");
        assert!(
            approved_after_healing[pool] > 50,
            "seed {seed}: {id} did not resume"
        );
    }
    for sidecar in &world.sidecars {
        assert!(
            sidecar.replay() == *sidecar.engine.state(),
            "seed {seed}: replay differs"
        );
    }
}

/// `FOREPACE_SEEDS=100..200` runs others.
#[test]
#[ignore = "needs redis-server"]
fn no_limit_is_passed_whatever_fails() {
    let seeds = std::env::var("FOREPACE_SEEDS").unwrap_or("0..4".into());
    let (first, end) = seeds.split_once("..").unwrap();
    (first.parse().unwrap()..end.parse().unwrap()).for_each(run);
}

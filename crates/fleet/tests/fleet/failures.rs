//! What happens when a sidecar, the network or Redis fails, or configs differ.

use forepace_engine::{Call, Command, Span};
use forepace_proto::{AskRequest, AskResponse, Urgency, Verdict};

use crate::support::world::{Network, World, intent};

const POOL: &str = "acme/requests";
const CONFIG: &str = r#"pools."acme/requests" = { limit = 100, window = "10m" }"#;

/// Spends until refused or `most` is reached. Returns how many passed, and the last answer.
fn spend(world: &mut World, index: usize, most: usize) -> (usize, AskResponse) {
    for count in 0..most {
        let answer = world.ask(index, intent("a", Urgency::Critical, POOL, 1.0));
        if answer.verdict() != Verdict::Approve {
            return (count, answer);
        }
        world.settle(index, &answer.lease_id);
    }
    (most, AskResponse::default())
}

#[test]
#[ignore = "needs redis-server"]
fn a_sidecar_that_is_cut_off_spends_its_slice_and_then_its_fallback_share() {
    for (share, extra) in [(0.0, 0), (0.1, 10)] {
        let mut world = World::new();
        world.add(CONFIG, share, Span::ZERO);
        spend(&mut world, 0, 1);
        world.wait(2.0);
        let slice = world.pool(0, POOL).slices.unwrap().own as usize;
        assert!(slice > 0);
        world.sidecars[0].network = Network::Down;
        let (spent, refusal) = spend(&mut world, 0, 100);
        assert_eq!(spent, slice + extra);
        assert!(
            refusal.reason.contains("Redis cannot be reached"),
            "{}",
            refusal.reason
        );

        world.sidecars[0].network = Network::Up;
        world.wait(1.0);
        assert_eq!(1 + spent + spend(&mut world, 0, 100).0, 100);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_dead_sidecars_slice_counts_as_spent_and_a_departed_ones_goes_back() {
    for graceful in [false, true] {
        let mut world = World::of(2, CONFIG);
        spend(&mut world, 0, 10);
        world.wait(1.0);
        let slice = world.pool(0, POOL).slices.unwrap().own;
        assert!(slice > 0.0);
        if graceful {
            world.send(0, Command::Drain);
            world.tick();
        }
        world.sidecars[0].alive = false;
        world.wait(65.0);
        let lost = if graceful { 0.0 } else { slice };
        assert_eq!(world.pool(1, POOL).remaining, Some(90.0 - lost));
        assert_eq!(spend(&mut world, 1, 100).0 as f64, 90.0 - lost);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_newcomer_to_an_emptied_redis_waits_for_the_count_to_be_restored_from_a_log() {
    let mut world = World::of(1, CONFIG);
    spend(&mut world, 0, 60);
    world.sidecars[0].alive = false;
    world.redis.cli("flushall");
    world.add(CONFIG, 0.0, Span::ZERO);
    let early = world.call(1, Call::Ask(intent("a", Urgency::Critical, POOL, 1.0)));
    world.wait(1.0);
    world.restart(0);
    world.wait(5.0);
    let (caller, answer) = &world.sidecars[1].answers[0];
    assert_eq!((*caller, answer.verdict()), (early, Verdict::Approve));
    assert_eq!(spend(&mut world, 1, 100).0, 39);
}

#[test]
#[ignore = "needs redis-server"]
fn an_idle_budget_is_restored_when_redis_is_emptied_or_goes_back_in_time() {
    let budget =
        r#"budgets = [{ pool = "acme/requests", identity = "*", limit = 5, window = "1h" }]"#;
    for restore in ["flushall", "swapdb 0 1"] {
        let mut world = World::of(2, &format!("{CONFIG}\n{budget}"));
        for key in world.redis.cli("keys *").lines() {
            world.redis.cli(&format!("copy {key} {key} db 1"));
        }
        assert_eq!(spend(&mut world, 0, 100).0, 5);
        world.wait(70.0);
        world.redis.cli(restore);
        assert_eq!(spend(&mut world, 1, 100).0, 0, "{restore}");
        world.wait(5.0);
        assert_eq!(spend(&mut world, 1, 100).0, 0, "{restore}");
    }
}

/// A budget of 100 a month for each identity, from a pool that is no limit.
fn monthly(kind: &str) -> String {
    format!(
        "pools.'{POOL}' = {{ limit = 1e6, window = '10m' }}\n\
         budgets = [{{ pool = '{POOL}', identity = '*', limit = 100, window = '30d', kind = '{kind}' }}]"
    )
}

#[test]
#[ignore = "needs redis-server"]
fn a_budget_outlives_both_redis_and_the_sidecar_that_spent_it() {
    for (kind, joins_late) in [
        ("fixed", false),
        ("fixed", true),
        ("rolling", false),
        ("bucket", true),
    ] {
        let mut world = World::of(if joins_late { 1 } else { 2 }, &monthly(kind));
        assert_eq!(spend(&mut world, 0, 60).0, 60);
        world.send(0, Command::Drain);
        world.tick();
        world.sidecars[0].alive = false;
        if joins_late {
            world.add(&monthly(kind), 0.0, Span::ZERO);
        }
        world.wait(70.0);
        world.redis.cli("flushall");
        world.restart(1);
        world.wait(20.0);
        assert_eq!(spend(&mut world, 1, 200).0, 40, "{kind}");
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_newcomer_gains_nothing_from_any_keys_being_evicted() {
    for pattern in ["*:account:*", "*:index", "*:shard", "*:members", "*:[ai]*"] {
        let mut world = World::of(1, &monthly("fixed"));
        assert_eq!(spend(&mut world, 0, 200).0, 100);
        world.wait(70.0);
        for key in world.redis.cli(&format!("keys {pattern}")).lines() {
            let mut redis = redis::Client::open(world.redis.url()).unwrap();
            assert_eq!(redis::cmd("DEL").arg(key).query(&mut redis), Ok(1));
        }
        world.add(&monthly("fixed"), 0.0, Span::ZERO);
        for _ in 0..2 {
            assert_eq!(spend(&mut world, 1, 200).0, 0, "{pattern}");
            world.wait(5.0);
        }
    }
}

/// It fails if a key, a field of a message, or what is stored under a key changes its meaning.
#[test]
#[ignore = "needs redis-server"]
fn the_released_script_and_this_one_share_a_count() {
    let kinds = ["fixed", "rolling", "bucket"];
    let pools = kinds.map(|kind| CONFIG.replace("\"10m\"", &format!("'30d', kind = '{kind}'")));
    for config in pools.into_iter().chain(kinds.map(monthly)) {
        let mut world = World::new();
        (0..2).for_each(|_| world.add(&config, 0.0, Span::ZERO));
        world.sidecars[0].released = true;
        world.wait(4.0);
        let mut spent = [0, 0];
        for turn in 0..20 {
            spent[turn % 2] += spend(&mut world, turn % 2, 7).0;
            world.wait(1.0);
        }
        assert!(
            spent[0] + spent[1] == 100 && spent[0].min(spent[1]) > 30,
            "{config}: {spent:?}"
        );
        world.redis.cli("flushall");
        world.wait(5.0);
        assert_eq!(spend(&mut world, 0, 1).0 + spend(&mut world, 1, 1).0, 0);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_waiter_that_redis_cannot_serve_does_not_keep_it_busy() {
    let config = format!("{CONFIG}\npools.'acme/tokens' = {{ limit = 100, window = '10m' }}");
    let mut world = World::of(2, &config);
    spend(&mut world, 0, 1);
    world.sidecars[0].alive = false;
    // First a dead peer holds what it needs, and then grants are paused.
    for (trouble, cost) in [("ping", 99.0), ("flushall", 50.0)] {
        world.redis.cli(trouble);
        let mut ask = AskRequest {
            max_wait: Some(Span::MINUTE.into()),
            ..intent("a", Urgency::Critical, POOL, cost)
        };
        ask.costs.insert("acme/tokens".into(), 1.0);
        let caller = world.call(1, Call::Ask(ask));
        let before = world.exchanges;
        world.wait(2.0);
        assert_eq!(world.sidecars[1].engine.waiters(), 1);
        // Ten a second for each account, and the beats. One each tick would be 200.
        assert!(
            world.exchanges - before < 50,
            "{trouble}: {}",
            world.exchanges - before
        );
        world.send(1, Command::Abandon(caller));
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_clock_that_jumps_a_window_ahead_does_not_reset_the_fleet() {
    let mut world = World::of(2, CONFIG);
    spend(&mut world, 0, 20);
    world.wait(65.0);
    world.sidecars[0].skew = Span::HOUR;
    world.restart(0);
    for _ in 0..10 {
        spend(&mut world, 0, 1);
        world.wait(3.0);
    }
    assert_eq!(
        spend(&mut world, 0, 100).0 + spend(&mut world, 1, 100).0,
        70
    );
}

#[test]
#[ignore = "needs redis-server"]
fn configs_that_disagree_say_so_and_the_stricter_holds() {
    let mut world = World::of(1, CONFIG);
    world.add(&CONFIG.replace("100", "40"), 0.0, Span::ZERO);
    world.add(&CONFIG.replace("10m", "1m"), 0.0, Span::ZERO);
    world.wait(2.0);
    let conflict = world.pool(1, POOL).slices.unwrap().conflict;
    assert!(
        conflict.contains("40 per 10 min") && conflict.contains("100 per"),
        "{conflict}"
    );
    let (spent, refusal) = spend(&mut world, 2, 100);
    assert!(
        spent == 0 && refusal.reason.contains("disagree"),
        "{}",
        refusal.reason
    );
    assert_eq!(spend(&mut world, 0, 100).0, 40);

    // With the others gone, the last config takes over, and what was spent still counts.
    world.sidecars[1].alive = false;
    world.sidecars[0].alive = false;
    world.wait(10.0);
    assert_eq!(world.pool(2, POOL).slices.unwrap().conflict, "");
    assert_eq!(spend(&mut world, 2, 100).0, 60);
}

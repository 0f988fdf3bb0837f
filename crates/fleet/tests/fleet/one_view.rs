//! Protection, fair shares and the provider's word reach across the fleet.

use forepace_engine::{Call, Command, Span};
use forepace_proto::{AskRequest, ListUsageRequest, ReportRequest, Urgency, Verdict};

use crate::support::world::{START, World, intent};

const POOL: &str = "acme/requests";

/// Keeps one intent of each caller waiting, and settles each approval after `hold` ticks. Returns
/// how many each got.
fn compete(
    world: &mut World,
    callers: &[(usize, AskRequest)],
    hold: u32,
    seconds: f64,
) -> Vec<f64> {
    let end = world.seconds() + seconds;
    let mut counts = vec![0.0; callers.len()];
    let (mut asking, mut holding) = (
        vec![None; callers.len()],
        vec![None::<(String, u32)>; callers.len()],
    );
    while world.seconds() < end {
        for (slot, (index, ask)) in callers.iter().enumerate() {
            let answers = &mut world.sidecars[*index].answers;
            if let Some(found) = answers.iter().position(|(id, _)| Some(*id) == asking[slot]) {
                let answer = answers.remove(found).1;
                counts[slot] += f64::from(answer.verdict() == Verdict::Approve);
                holding[slot] = Some((answer.lease_id, hold)).filter(|held| !held.0.is_empty());
                asking[slot] = None;
            }
            match holding[slot].take() {
                Some((lease_id, 0)) => world.settle(*index, &lease_id),
                Some((lease_id, ticks)) => holding[slot] = Some((lease_id, ticks - 1)),
                None if asking[slot].is_none() => {
                    let max_wait = Some(Span::seconds(120).into());
                    asking[slot] = Some(world.call(
                        *index,
                        Call::Ask(AskRequest {
                            max_wait,
                            ..ask.clone()
                        }),
                    ));
                }
                None => {}
            }
        }
        world.tick();
    }
    counts
}

#[test]
#[ignore = "needs redis-server"]
fn urgent_work_is_protected_from_a_backlog_on_another_sidecar() {
    let config = r#"pools."acme/requests" = { limit = 600, window = "1m", aligned = true }"#;
    let mut world = World::of(2, config);
    let (mut urgent_refused, mut served) = (0, 0);
    while world.seconds() < 600.0 {
        let counted = world.seconds() >= 240.0;
        let answer = world.ask(0, intent("person", Urgency::High, POOL, 1.0));
        if answer.verdict() == Verdict::Approve {
            world.settle(0, &answer.lease_id);
            served += i32::from(counted);
        } else {
            urgent_refused += i32::from(counted);
        }
        for _ in 0..10 {
            world.call(
                1,
                Call::Ask(intent("batch", Urgency::Background, POOL, 1.0)),
            );
        }
        world.wait(0.25);
        for (_, answer) in std::mem::take(&mut world.sidecars[1].answers) {
            if answer.verdict() == Verdict::Approve {
                world.settle(1, &answer.lease_id);
                served += i32::from(counted);
            }
        }
    }
    assert!(urgent_refused <= 14, "{urgent_refused} of about 1,400");
    assert!(served >= 3420, "{served} of 3,600");
}

#[test]
#[ignore = "needs redis-server"]
fn identities_on_different_sidecars_share_by_weight() {
    let config = r#"
        pools."acme/requests" = { limit = 600, window = "1m", kind = "bucket" }
        identities.heavy.weight = 3
    "#;
    let mut world = World::of(2, config);
    let callers =
        [(0, "heavy"), (1, "light")].map(|(i, name)| (i, intent(name, Urgency::Normal, POOL, 1.0)));
    let counts = compete(&mut world, &callers, 0, 60.0);
    world.wait(1.0);
    let later = compete(&mut world, &callers, 0, 120.0);
    assert!(
        (2.3..3.7).contains(&(later[0] / later[1])),
        "{counts:?} then {later:?}"
    );
    assert!(later[0] + later[1] >= 0.95 * 1200.0, "{later:?}");
}

#[test]
#[ignore = "needs redis-server"]
fn a_busy_sidecar_does_not_keep_the_slots_to_itself() {
    let mut world = World::of(
        2,
        r#"pools."acme/requests" = { limit = 2, kind = "concurrency" }"#,
    );
    let caller = |index| (index, intent("a", Urgency::Normal, POOL, 1.0));
    let counts = compete(&mut world, &[0, 0, 0, 0, 1].map(caller), 50, 60.0);
    assert!(counts[4] >= 30.0, "{counts:?}");
    assert!(counts.iter().sum::<f64>() >= 150.0, "{counts:?}");
}

fn github_reply(lease_id: String, status: u32, used: u32) -> Call {
    let reset = START.as_seconds() as u32 + 3000;
    let headers = [
        ("limit", 1000),
        ("remaining", 1000 - used),
        ("reset", reset),
    ];
    Call::Report(ReportRequest {
        lease_id,
        status,
        headers: headers
            .map(|(name, value)| (format!("x-ratelimit-{name}"), value.to_string()))
            .into(),
        ..ReportRequest::default()
    })
}

fn usage(world: &World, index: usize, name: &str) -> f64 {
    let list = world.sidecars[index]
        .engine
        .state()
        .usage(&ListUsageRequest::default());
    list.usage
        .iter()
        .filter(|row| row.name == name)
        .map(|row| row.amount)
        .sum()
}

#[test]
#[ignore = "needs redis-server"]
fn a_peers_usage_is_not_taken_for_outside_usage_and_outside_usage_counts_once() {
    let mut world = World::of(3, "");
    let ask = || intent("a", Urgency::Critical, "github/core", 1.0);
    let mut used = 0;
    for call in 0..300 {
        used += if call == 200 { 101 } else { 1 };
        let answer = world.ask(call % 2, ask());
        world.call(call % 2, github_reply(answer.lease_id, 200, used));
        world.wait(0.1);
        if call == 199 {
            assert!(
                usage(&world, 0, "outside") <= 2.0,
                "{}",
                usage(&world, 0, "outside")
            );
        }
    }
    world.wait(70.0);
    for index in 0..3 {
        let pool = world.pool(index, "github/core");
        assert_eq!(pool.remaining, Some(600.0), "sidecar {index}");
        let resets_in = (forepace_engine::Time::from(pool.reset_at.unwrap()) - START).as_seconds();
        assert!((2999.0..3002.0).contains(&resets_in), "{resets_in}");
    }
    assert!(
        (100.0..=102.0).contains(&usage(&world, 0, "outside")),
        "{}",
        usage(&world, 0, "outside")
    );
    assert!(usage(&world, 0, "(peers)") >= 148.0);
}

#[test]
#[ignore = "needs redis-server"]
fn one_sidecars_refusal_pauses_the_others() {
    let mut world = World::new();
    world.add("", 0.0, Span::ZERO);
    world.add("", 0.0, Span::HOUR);
    let ask = || intent("a", Urgency::Normal, "github/core", 1.0);
    let first = world.ask(1, ask());
    world.settle(1, &first.lease_id);
    world.wait(11.0);
    let refused = ReportRequest {
        lease_id: world.ask(0, ask()).lease_id,
        status: 429,
        headers: [("retry-after".into(), "90".into())].into(),
        ..ReportRequest::default()
    };
    world.call(0, Call::Report(refused));
    world.wait(2.0);
    let answer = world.ask(1, ask());
    let wait = answer.wait.unwrap().seconds;
    assert!(
        (85..95).contains(&wait) && answer.reason.contains("paused"),
        "{answer:?}"
    );
}

#[test]
#[ignore = "needs redis-server"]
fn one_sidecar_polls_and_another_takes_over() {
    let mut world = World::of(
        3,
        r#"providers.github = { kind = "github", token_env = "TOKEN" }"#,
    );
    for index in 0..3 {
        world.send(index, Command::OfferToPoll("github".into()));
    }
    world.wait(0.1);
    let pollers = |world: &World| -> Vec<usize> {
        (0..3)
            .filter(|index| world.sidecars[*index].engine.may_poll("github", world.now))
            .collect()
    };
    let [first] = pollers(&world)[..] else {
        panic!("{:?}", pollers(&world));
    };
    world.sidecars[first].alive = false;
    for _ in 0..60 {
        world.wait(0.1);
        assert!(pollers(&world).len() <= 1);
    }
    assert!(matches!(pollers(&world)[..], [next] if next != first));
}

#[test]
#[ignore = "needs redis-server"]
fn calls_approved_while_a_limit_is_being_learned_count_toward_it() {
    for (sidecars, reported) in [(1, 1), (3, 1), (3, 12)] {
        let mut world = World::of(sidecars, "");
        world.wait(12.0);
        let ask = || intent("a", Urgency::Critical, "github/core", 1.0);
        let leases: Vec<_> = (0..4 * sidecars)
            .map(|call| (call % sidecars, world.ask(call % sidecars, ask()).lease_id))
            .collect();
        for (used, (index, lease_id)) in (1..=reported).zip(&leases) {
            world.call(*index, github_reply(lease_id.clone(), 200, used));
        }
        world.wait(3.0);
        let all = 4.0 * sidecars as f64;
        for index in 0..sidecars {
            let used = 1000.0 - world.pool(index, "github/core").remaining.unwrap();
            assert!(
                (all..=all + f64::from(reported - 1)).contains(&used),
                "{used} of {all}"
            );
        }
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_sidecar_that_lay_idle_hears_of_a_refusal_at_its_first_call() {
    for idle_seconds in [12.0, 15.0, 18.0] {
        let mut world = World::of(2, "");
        world.wait(idle_seconds);
        let ask = || intent("a", Urgency::Normal, "github/core", 1.0);
        let lease_id = world.ask(0, ask()).lease_id;
        world.call(0, github_reply(lease_id, 403, 1000));
        world.wait(0.1);
        world.ask(1, ask());
        world.wait(1.1);
        assert_eq!(world.ask(1, ask()).verdict(), Verdict::Throttle);
    }
}

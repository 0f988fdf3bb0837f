//! What is held back for more urgent work, and what counts as demand.

use forepace_engine::Call;
use forepace_proto::{AskRequest, Urgency, Verdict};

use crate::{
    crowd::{Caller, POOL, burst, pool, run, wait_of},
    rig::{Rig, intent, patient, urgent},
};

fn background(cost: f64) -> AskRequest {
    urgent(Urgency::Background, intent("batch", POOL, cost))
}

fn high(cost: f64) -> AskRequest {
    urgent(Urgency::High, intent("person", POOL, cost))
}

fn held(rig: &mut Rig, ask: AskRequest) -> f64 {
    let answer = rig.ask(AskRequest {
        dry_run: true,
        explain: true,
        ..ask
    });
    answer.holds[0].urgent
}

#[test]
fn a_lone_job_of_nine_tenths_of_the_limit_is_never_slowed() {
    for kind in ["fixed", "rolling", "bucket"] {
        for urgency in [Urgency::Background, Urgency::Normal, Urgency::High] {
            let mut rig = Rig::new(&pool(1000, "1h", &format!("kind = '{kind}'")));
            let call = urgent(urgency, intent("batch", POOL, 1.0));
            for window in 0..3 {
                for _ in 0..90 {
                    assert_eq!(
                        burst(&mut rig, &call, 10),
                        10,
                        "{kind}, {urgency:?}, {window}"
                    );
                    rig.wait(0.5);
                }
                rig.wait(3620.0);
            }
        }
    }
}

#[test]
fn a_tenth_of_a_fixed_window_is_kept_for_newcomers_and_given_away_by_the_reset() {
    for (more, passes) in [("", 900), ("[policy]\nnewcomer_share = 0", 1000)] {
        let mut rig = Rig::new(&pool(1000, "100s", more));
        assert_eq!(burst(&mut rig, &background(1.0), passes), passes);
        assert_eq!(rig.spend(background(1.0)).verdict(), Verdict::Throttle);
    }
    let mut rig = Rig::new(&pool(1000, "100s", ""));
    let mut batch = [Caller::new(background(1.0), 0.001)];
    run(&mut rig, &mut batch, 10.0);
    assert_eq!(burst(&mut rig, &intent("newcomer", POOL, 1.0), 50), 50);
    run(&mut rig, &mut batch, 89.99);
    assert!(rig.remaining(POOL) <= 1.0, "{}", rig.remaining(POOL));
}

#[test]
fn a_reserve_holds_whatever_the_rules_say() {
    let rule = |keys| format!("[[rules]]\nname = 'mine'\nwhen = 'true'\n{keys}");
    for rules in [
        String::new(),
        "[policy]\nbuiltin = false".into(),
        "[policy]\nshadow = true".into(),
        rule("action = 'approve'"),
        rule("action = 'throttle'\nrate = '1000/1s'"),
    ] {
        for kind in ["fixed", "rolling"] {
            let more = format!("kind = '{kind}'\nreserve = {{ high = '60%' }}\n{rules}");
            let mut rig = Rig::new(&pool(100, "1h", &more));
            let served = run(&mut rig, &mut [Caller::new(background(1.0), 0.01)], 60.0);
            assert_eq!(served, [40], "{more}");
            rig.lease(high(60.0));
        }
    }
}

#[test]
fn the_first_call_of_an_unaligned_window_leaves_the_hold_alone() {
    let mut rig = Rig::new(&pool(1000, "1m", ""));
    run(&mut rig, &mut [Caller::new(high(10.0), 2.0)], 179.0);
    rig.wait(5.0);
    assert_eq!(rig.pool(POOL).reset_at, None);
    let answer = rig.ask(background(900.0));
    assert_eq!(answer.rule, "protect", "{}", answer.reason);
    rig.wait(wait_of(&answer));
    rig.lease(background(900.0));
}

#[test]
fn a_bucket_does_not_sit_full_after_urgent_work_has_ended() {
    let mut rig = Rig::new(&pool(600, "1m", "kind = 'bucket'"));
    run(&mut rig, &mut [Caller::new(high(10.0), 0.01)], 120.0);
    let mut batch = [Caller::new(background(5.0), 0.01)];
    for _ in 0..60 {
        run(&mut rig, &mut batch, 2.0);
        assert!(rig.remaining(POOL) <= 315.0, "{}", rig.remaining(POOL));
    }
}

#[test]
fn what_is_held_follows_the_quantile_and_shrinks_to_nothing_at_the_reset() {
    let held_through_a_window = |quantile: f64| {
        let mut rig = Rig::new(&pool(
            1000,
            "1m",
            &format!("[policy]\nhold_quantile = {quantile}"),
        ));
        let mut person = [Caller::new(high(10.0), 2.0)];
        run(&mut rig, &mut person, 60.0);
        [1.0, 29.0, 29.9].map(|seconds| {
            run(&mut rig, &mut person, seconds);
            assert_eq!(held(&mut rig, high(1.0)), 0.0);
            held(&mut rig, background(1.0))
        })
    };
    let [early, midway, last] = held_through_a_window(0.99);
    assert!(
        early > midway && midway >= 150.0 && last < 10.0,
        "{early}, {midway}, {last}"
    );
    assert!(held_through_a_window(0.6)[1] < midway);
}

#[test]
fn a_reserve_stands_for_work_that_has_no_history() {
    let mut rig = Rig::new(&pool(100, "1m", "reserve = { high = '60%' }"));
    assert_eq!(burst(&mut rig, &intent("a", POOL, 1.0), 100), 40);
    rig.wait(59.0);
    assert!(wait_of(&rig.ask(background(1.0))) >= 1.0);
    rig.lease(high(60.0));
    assert_eq!(rig.ask(background(41.0)).verdict(), Verdict::Deny);
}

#[test]
fn a_pool_that_background_work_has_turned_red_does_not_slow_urgent_work() {
    // A rolling window holds back at most a tenth of its limit, and this urgent work takes a sixth.
    for (kind, most_slowed) in [("fixed", 0), ("bucket", 0), ("rolling", 6)] {
        let mut rig = Rig::new(&pool(600, "1m", &format!("kind = '{kind}'")));
        let mut callers = [
            Caller::new(high(5.0), 3.0),
            Caller::new(background(5.0), 0.01),
        ];
        run(&mut rig, &mut callers, 70.0);
        let slowed_with_no_history = callers[0].slowed;
        let served = run(&mut rig, &mut callers, 180.0);
        let slowed = callers[0].slowed - slowed_with_no_history;
        assert!(slowed <= most_slowed, "{kind}: {slowed}");
        assert!(served[0] + served[1] >= 320, "{kind}: {served:?}");
    }
}

#[test]
fn a_throttled_intent_is_demand_and_its_retries_are_not() {
    let burn_rate = |tries: usize, with_ids: bool| {
        let mut rig = Rig::new(&pool(10, "1h", ""));
        for call in 0..60 {
            let request_id = if with_ids {
                call.to_string()
            } else {
                String::new()
            };
            let ask = AskRequest {
                request_id,
                ..intent(&format!("agent-{call}"), POOL, 1.0)
            };
            (0..tries).find(|_| rig.spend(ask.clone()).verdict() == Verdict::Approve);
            rig.wait(1.0);
        }
        rig.pool(POOL).forecast.unwrap().burn_rate.unwrap().mean
    };
    let once = burn_rate(1, true);
    assert!((0.8..1.3).contains(&once), "{once}");
    assert_eq!(burn_rate(5, true), once);
    assert_eq!(burn_rate(5, false), once);
}

#[test]
fn a_full_bucket_serves_whatever_the_forecast() {
    let mut rig = Rig::new(&pool(300, "1m", "kind = 'bucket'"));
    for _ in 0..4 {
        burst(
            &mut rig,
            &urgent(Urgency::Critical, intent("a", POOL, 30.0)),
            100,
        );
        rig.wait(60.0);
    }
    assert_eq!(held(&mut rig, background(290.0)), 10.0);
    rig.lease(background(290.0));
}

#[test]
fn a_flurry_of_urgent_calls_on_a_fresh_pool_does_not_starve_the_rest() {
    for kind in ["fixed", "bucket"] {
        let config = format!("pools.'a/b' = {{ limit = 1000, window = '10m', kind = '{kind}' }}");
        let mut rig = Rig::new(&config);
        for _ in 0..50 {
            rig.spend(urgent(Urgency::Critical, intent("person", "a/b", 1.0)));
        }
        rig.wait(1.2);
        for _ in 0..400 {
            rig.lease(intent("batch", "a/b", 1.0));
        }
    }
}

#[test]
fn one_large_urgent_call_on_a_fresh_pool_leaves_a_share_for_the_rest() {
    let mut rig = Rig::new(&pool(1000, "1d", ""));
    rig.spend(high(250.0));
    rig.wait(5.0);
    let served = burst(&mut rig, &background(10.0), 100);
    assert!((15..=30).contains(&served), "{served}");
    rig.lease(high(250.0));
}

#[test]
fn an_urgent_caller_who_is_told_to_come_back_finds_what_it_needs() {
    for kind in ["bucket", "rolling"] {
        let mut rig = Rig::new(&pool(600, "1m", &format!("kind = '{kind}'")));
        let mut batch = [Caller::new(background(5.0), 0.01)];
        run(&mut rig, &mut batch, 100.0);
        let wait = wait_of(&rig.ask(high(200.0)));
        run(&mut rig, &mut batch, wait + 0.5);
        rig.lease(high(200.0));
    }
}

#[test]
fn an_urgent_caller_who_never_comes_back_holds_others_up_only_briefly() {
    let mut rig = Rig::new(&pool(100, "24h", "kind = 'rolling'"));
    rig.spend(background(1.0));
    assert!(wait_of(&rig.ask(high(100.0))) > 80_000.0);
    rig.lease(background(1.0));

    let mut rig = Rig::new(&pool(100, "100s", "kind = 'bucket'"));
    rig.spend(background(1.0));
    assert!(wait_of(&rig.ask(high(100.0))) < 1.1);
    let waiter = rig.submit(Call::Ask(patient(100, background(30.0))));
    rig.wait(2.1);
    assert_eq!(rig.answer(waiter).unwrap().1.verdict(), Verdict::Approve);
}

#[test]
fn a_freed_slot_is_kept_briefly_for_an_urgent_caller_who_does_not_queue() {
    let mut rig = Rig::new(&format!(
        "pools.'{POOL}' = {{ limit = 1, kind = 'concurrency' }}"
    ));
    let mut running = rig.lease(background(1.0));
    for comes_back in [true, false] {
        let waiter = rig.submit(Call::Ask(patient(30, background(1.0))));
        let wait = wait_of(&rig.ask(high(1.0)));
        rig.report(&running, &[]);
        rig.wait(wait);
        assert!(rig.answer(waiter).is_none());
        if comes_back {
            assert_eq!(rig.spend(high(1.0)).verdict(), Verdict::Approve);
        } else {
            rig.wait(1.5);
        }
        running = rig.answer(waiter).unwrap().1.lease_id;
        assert!(!running.is_empty());
    }
}

#[test]
fn what_a_first_reading_finds_is_forecast_and_holds_nobody_back() {
    for (remaining, seconds) in [(4000, 3600), (1000, 1800), (100, 900), (0, 2)] {
        let mut rig = Rig::new("");
        let reset = crate::rig::START.as_seconds() as i64 + seconds;
        let headers = [("limit", 5000), ("remaining", remaining), ("reset", reset)];
        let headers =
            headers.map(|(name, value)| (format!("x-ratelimit-{name}"), value.to_string()));
        let report = forepace_proto::ReportRequest {
            provider: "github".into(),
            status: 200,
            headers: headers.into(),
            ..Default::default()
        };
        rig.call(Call::Report(report)).unwrap();
        rig.wait(4.0);
        let forecast = rig.pool("github/core").forecast.unwrap();
        assert!(forecast.burn_rate.unwrap().mean > 0.0);
        rig.spend(intent("a", "github/core", 1.0));
        rig.wait(10.0);
        rig.lease(intent("a", "github/core", 1.0));
    }
}

//! What the engine makes of operators' rules.

use forepace_engine::Call;
use forepace_proto::{
    AskRequest, IntentDecided, ListForecastsRequest, ReportRequest, Subject, Verdict, event::Kind,
};

use crate::{
    crowd::{Caller, POOL, burst, pool, run, wait_of},
    rig::{Rig, intent},
};

fn rule(name: &str, when: &str, keys: &str) -> String {
    format!("[[rules]]\nname = '{name}'\nwhen = '{when}'\n{keys}\n")
}

fn last_decision(rig: &Rig) -> &IntentDecided {
    let decided = rig.events.iter().rev().find_map(|event| match &event.kind {
        Some(Kind::IntentDecided(decided)) => Some(decided),
        _ => None,
    });
    decided.unwrap()
}

#[test]
fn a_throttle_is_a_fixed_wait_or_lasts_until_the_reset() {
    for (wait, seconds) in [("45s", 45.0), ("reset", 3000.0)] {
        let keys = format!("action = 'throttle'\nwait = '{wait}'");
        let mut rig = Rig::new(&pool(
            100,
            "1h",
            &rule("hold", "pool.utilization > 0", &keys),
        ));
        rig.spend(intent("a", POOL, 1.0));
        rig.wait(600.0);
        let answer = rig.ask(intent("a", POOL, 1.0));
        assert_eq!((wait_of(&answer), answer.rule.as_str()), (seconds, "hold"));
    }
}

#[test]
fn a_rate_is_shared_by_all_that_its_rule_matches() {
    let slow = rule(
        "slow",
        r#"intent.identity != "vip""#,
        "action = 'throttle'\nrate = '30/1m'",
    );
    let mut rig = Rig::new(&pool(10_000, "1h", &slow));
    let mut callers = ["a", "b", "c"].map(|name| Caller::new(intent(name, POOL, 1.0), 0.01));
    let served = run(&mut rig, &mut callers, 120.0);
    assert!(
        served.iter().all(|count| (19..=21).contains(count)),
        "{served:?}"
    );
    assert_eq!(
        callers.each_ref().map(|caller| caller.turned_away_again),
        [0; 3]
    );
    assert_eq!(burst(&mut rig, &intent("vip", POOL, 1.0), 10), 10);
}

#[test]
fn a_rate_is_charged_what_a_call_really_cost() {
    let slow = rule("slow", "true", "action = 'throttle'\nrate = '1/1s'");
    let wait_after = |settle: fn(&mut Rig, &str) -> bool| {
        let mut rig = Rig::new(&pool(10_000, "1h", &slow));
        let lease = rig.lease(intent("a", POOL, 100.0));
        assert!(settle(&mut rig, &lease));
        let wait = rig.ask(intent("a", POOL, 1.0)).wait;
        wait.map_or(0, |wait| wait.as_micros() / 1_000_000)
    };
    assert_eq!(wait_after(|rig, lease| rig.report(lease, &[])), 100);
    assert_eq!(
        wait_after(|rig, lease| rig.report(lease, &[(POOL, 10.0)])),
        10
    );
    assert_eq!(
        wait_after(|rig, lease| rig.report(lease, &[(POOL, 500.0)])),
        500
    );
    assert_eq!(wait_after(|rig, lease| rig.cancel(lease)), 0);
}

#[test]
fn a_rate_keeps_its_own_debt_when_a_rule_is_put_before_it() {
    let rate = |name: &str| {
        let when = format!(r#"intent.identity == "{name}""#);
        rule(name, &when, "action = 'throttle'\nrate = '1/1m'")
    };
    let mut rig = Rig::new(&pool(10_000, "1d", &rate("a")));
    rig.spend(intent("a", POOL, 800.0));
    rig.reload(&pool(10_000, "1d", &(rate("b") + &rate("a"))));
    rig.lease(intent("b", POOL, 1.0));
    assert!((47_999.0..=48_000.0).contains(&wait_of(&rig.ask(intent("a", POOL, 1.0)))));
}

#[test]
fn the_first_match_decides_for_each_pool_and_the_strictest_pool_wins() {
    let rules = rule(
        "pass",
        r#"pool.id == "acme/requests""#,
        "action = 'approve'",
    ) + &rule(
        "stop",
        "intent.cost > 5",
        "action = 'deny'\nreason = 'too big'\nfallbacks = ['acme/requests']",
    );
    let mut rig = Rig::new(&pool(
        100,
        "1h",
        &format!("[pools.'acme/tokens']\nlimit = 100\nwindow = '1h'\n{rules}"),
    ));
    let mut ask = intent("a", POOL, 10.0);
    assert_eq!(rig.ask(ask.clone()).rule, "pass");
    ask.costs.insert("acme/tokens".into(), 6.0);
    let answer = rig.ask(ask);
    assert_eq!(
        (answer.verdict(), answer.rule.as_str()),
        (Verdict::Deny, "stop")
    );
    assert!(answer.reason.starts_with("too big"), "{}", answer.reason);
    assert_eq!(
        (answer.fallbacks, rig.remaining(POOL)),
        (vec![POOL.to_owned()], 90.0)
    );
}

#[test]
fn a_rule_that_fails_never_approves() {
    let when = r#"intent.labels.tier == "gold""#;
    let stop = rule("stop", "true", "action = 'deny'");
    for (rules, verdict) in [
        (rule("faulty", when, "action = 'deny'"), Verdict::Throttle),
        (
            rule("faulty", when, "action = 'approve'") + &stop,
            Verdict::Deny,
        ),
    ] {
        let mut rig = Rig::new(&pool(100, "1h", &rules));
        assert_eq!(rig.ask(intent("a", POOL, 1.0)).verdict(), verdict);
        assert_eq!(last_decision(&rig).rule_failures[0].rule, "faulty");
    }
}

#[test]
fn shadow_mode_records_what_would_have_happened_and_limits_still_hold() {
    let stop = |keys| rule("stop", "true", &format!("action = 'deny'\n{keys}"));
    for config in [
        stop("shadow = true") + "[policy]\nbuiltin = false",
        stop("") + "[policy]\nshadow = true",
    ] {
        let mut rig = Rig::new(&pool(10, "1h", &config));
        rig.lease(intent("a", POOL, 1.0));
        let shadow = last_decision(&rig).shadow.clone().unwrap();
        assert_eq!(
            (shadow.verdict(), shadow.rule.as_str()),
            (Verdict::Deny, "stop")
        );
        assert_eq!(burst(&mut rig, &intent("a", POOL, 1.0), 20), 9);
    }
}

#[test]
fn rules_see_the_local_time() {
    let night = rule(
        "night",
        r#"time.weekday == "friday" && time.hour < 4"#,
        "action = 'deny'",
    );
    let mut rig = Rig::new(&pool(
        10,
        "1h",
        &format!("[policy]\ntime_zone = 'America/New_York'\n{night}"),
    ));
    assert_eq!(rig.ask(intent("a", POOL, 1.0)).verdict(), Verdict::Deny);
    rig.wait(3600.0);
    rig.lease(intent("a", POOL, 1.0));
}

#[test]
fn rules_see_the_forecasts_of_the_identity_and_the_scope() {
    let rules = rule("hog", "identity.share > 0.6", "action = 'deny'")
        + &rule("hot", "scope.tte_p50 < 1000", "action = 'deny'");
    let mut rig = Rig::new(&pool(1000, "1h", &rules));
    let ask = |identity, scope: &str, cost| AskRequest {
        scope: scope.into(),
        ..intent(identity, POOL, cost)
    };
    for (identity, scope, cost) in [("big", "org:x", 90.0), ("small", "org:y", 0.01)] {
        let used = ReportRequest {
            provider: "acme".into(),
            identity: identity.into(),
            scope: scope.into(),
            costs: [(POOL.into(), cost)].into(),
            ..ReportRequest::default()
        };
        for _ in 0..3 {
            rig.call(Call::Report(used.clone())).unwrap();
            rig.wait(2.0);
        }
    }
    assert_eq!(rig.ask(ask("big", "org:y", 1.0)).rule, "hog");
    assert_eq!(rig.ask(ask("small", "org:x", 1.0)).rule, "hot");
    rig.lease(ask("small", "org:y", 1.0));
}

#[test]
fn the_shares_of_identities_that_have_just_begun_add_up() {
    let mut rig = Rig::new(&pool(100_000, "1h", ""));
    let mut callers = ["a", "b", "c"].map(|name| Caller::new(intent(name, POOL, 1.0), 0.5));
    for active in 1..=3 {
        run(&mut rig, &mut callers[..active], 5.0);
    }
    let request = ListForecastsRequest {
        subject: Subject::Identity.into(),
        ..ListForecastsRequest::default()
    };
    let forecasts = rig.engine.state().forecasts(&request).forecasts;
    let total: f64 = forecasts.iter().map(|forecast| forecast.share).sum();
    assert!(
        forecasts.len() == 3 && (total - 1.0).abs() < 0.02,
        "{total}"
    );
}

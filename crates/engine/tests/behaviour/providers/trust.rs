//! How far a mistaken or hostile caller is believed.

use std::sync::Arc;

use forepace_engine::{Grant, RejectionKind, limits::MAX_LEARNED_POOLS};
use forepace_proto::Urgency;

use super::*;
use crate::rig::intent;

const POOL: &str = "acme/requests";
const YEAR: i64 = 31_536_000;

fn declared(keys: &str) -> Rig {
    Rig::new(&format!(
        "pools.'{POOL}' = {{ limit = 1000, window = '1m', {keys} }}"
    ))
}

#[test]
fn no_report_blocks_a_pool_of_a_minute_for_much_over_an_hour() {
    for kind in ["fixed", "bucket", "rolling"] {
        for (said, most) in [
            (status(429).header("retry-after", YEAR), 3600.0),
            (status(503).header("retry-after", YEAR), 3600.0),
            (
                status(429).header("retry-after", YEAR).cost(POOL, 1.0),
                900.0,
            ),
            (github(1000, 0, YEAR).status(429), 900.0),
            (github(1000, 0, YEAR), 60.0),
            (status(200).cost(POOL, 1e9), 120.0),
        ] {
            let mut rig = declared(&format!("kind = '{kind}'"));
            rig.tell("acme", said.clone());
            let wait = rig.wait_for(critical(POOL, 100.0));
            assert!(0.0 < wait && wait <= most + 5.0, "{kind}, {said:?}: {wait}");
            rig.wait(most + 60.0);
            assert_eq!(
                rig.wait_for(intent("b", POOL, 100.0)),
                0.0,
                "{kind}, {said:?}"
            );
        }
    }
}

#[test]
fn a_learned_pool_is_paused_for_about_a_day_at_most() {
    for said in [
        status(429).header("retry-after", YEAR),
        github(5000, 0, YEAR).status(403),
    ] {
        let mut rig = Rig::new("");
        rig.round_trip(CORE, 1.0, github(5000, 4999, 3600));
        rig.round_trip(CORE, 1.0, said);
        let wait = rig.wait_for(critical(CORE, 1000.0));
        assert!((3600.0..95_045.0).contains(&wait), "{wait}");
    }
}

#[test]
fn many_reports_put_a_bucket_a_quarter_of_an_hour_in_debt_at_most() {
    let mut rig = declared("kind = 'bucket'");
    for _ in 0..100 {
        rig.tell("acme", status(200).cost(POOL, 1e9));
    }
    assert_near(rig.wait_for(critical(POOL, 1.0)), 900.0, 1.0);
}

#[test]
fn a_wait_that_is_really_long_is_believed_more_with_each_refusal() {
    let mut rig = declared("kind = 'fixed'");
    for expected in [900.0, 1800.0, 3600.0] {
        rig.round_trip(POOL, 1.0, status(429).header("retry-after", 80_000));
        assert_near(rig.wait_for(critical(POOL, 100.0)), expected, 1.0);
        rig.wait(expected);
    }
}

#[test]
fn no_reading_raises_a_ceiling_or_gives_back_what_was_spent_under_it() {
    for kind in ["fixed", "bucket"] {
        let mut rig = declared(&format!("kind = '{kind}', ceiling = true"));
        for _ in 0..10 {
            rig.round_trip(POOL, 90.0, github(50_000, 50_000, 60));
        }
        assert_eq!(rig.pool(POOL).limit, Some(1000.0));
        assert_near(rig.remaining(POOL), 100.0, 1.0);
        rig.round_trip(POOL, 1.0, github(950, 10, 60));
        assert_eq!(rig.pool(POOL).limit, Some(950.0));
    }
    let mut rig = declared("kind = 'fixed'");
    rig.round_trip(POOL, 1.0, github(50_000, 49_000, 60));
    assert_eq!(rig.pool(POOL).limit, Some(50_000.0));
    rig.reload(&format!(
        "pools.'{POOL}' = {{ limit = 1000, window = '1m', ceiling = true }}"
    ));
    assert_eq!(rig.pool(POOL).limit, Some(1000.0));
}

#[test]
fn a_token_that_is_tied_to_scopes_spends_in_no_other_and_never_in_none() {
    let budget = format!("{{ pool = '{POOL}', scope = 'team:*', limit = 10, window = '1h' }}");
    let mut rig = Rig::new(&format!(
        "pools.'{POOL}' = {{ limit = 1000, window = '1m' }}\nbudgets = [{budget}]"
    ));
    rig.grant = Some(Arc::new(Grant {
        identity: "a".into(),
        max_urgency: Urgency::Normal,
        providers: None,
        scopes: Some(vec!["team:red".into()]),
    }));
    let ask = |scope: &str| AskRequest {
        scope: scope.into(),
        ..intent("a", POOL, 5.0)
    };
    for scope in ["team:blue", "team:redder", "team:blue/team:red"] {
        let mut report = status(200).cost(POOL, 10.0).0;
        report.scope = scope.into();
        for call in [Call::Ask(ask(scope)), Call::Report(report)] {
            assert_eq!(rig.call(call).unwrap_err().kind, RejectionKind::Forbidden);
        }
    }
    rig.lease(ask("team:red/repo:web"));
    rig.lease(ask(""));
    assert_eq!(rig.ask(ask("team:red")).verdict(), Verdict::Throttle);
}

#[test]
fn made_up_models_crowd_out_only_their_own_provider_and_only_for_a_while() {
    let mut rig = Rig::new("");
    rig.engine.spare_forecasts(Span::DAY);
    let model = |number| critical(&format!("openai/m{number}x/requests"), 1.0);
    for number in 0..MAX_LEARNED_POOLS {
        rig.spend(model(number));
    }
    let described = ask_for(described("openai", "/v1/chat/completions", "gpt-real"));
    for ask in [model(MAX_LEARNED_POOLS), described.clone()] {
        let refusal = rig.call(Call::Ask(ask)).unwrap_err().message;
        assert!(
            refusal.contains("1000 learned pools of openai"),
            "{refusal}"
        );
    }
    rig.spend(critical(CORE, 1.0));

    // With no event in between.
    rig.now = rig.now + Span::seconds(601);
    rig.lease(described);
    assert!(rig.pool_ids().len() < 10);
}

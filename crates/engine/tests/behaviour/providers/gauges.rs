//! Plans' gauges.

use forepace_proto::Urgency;

use super::*;
use crate::rig::{intent, urgent};

const WEEK: &str = "claude/seven_day";
const TWO_DAYS: i64 = 172_800;

fn gauge(window: &str, percent: f64, reset: i64) -> Said {
    let name = |field| format!("anthropic-ratelimit-unified-{window}-{field}");
    let said = status(0).header(&name("utilization"), percent / 100.0);
    said.header(&name("reset"), T0 + reset)
}

fn may_i_start(pool_id: &str) -> AskRequest {
    urgent(Urgency::Background, intent("batch", pool_id, 0.0))
}

#[test]
fn a_gauge_that_empties_early_is_believed_once_confirmed() {
    for new_reset in [TWO_DAYS, 604_800] {
        let mut rig = Rig::new("");
        for percent in [60.0, 65.0, 71.0] {
            rig.wait(600.0);
            rig.tell("claude", gauge("7d", percent, TWO_DAYS));
        }
        assert!(rig.wait_for(may_i_start(WEEK)) > 0.0);
        let left = [0.0, 1.0, 1.0].map(|percent| {
            rig.wait(60.0);
            rig.tell("claude", gauge("7d", percent, new_reset));
            rig.remaining(WEEK)
        });
        assert_eq!(left, [29.0, 99.0, 99.0]);
        assert_eq!(
            (rig.count("reset_observed"), rig.reset_of(WEEK)),
            (1, new_reset as f64)
        );
        rig.wait(60.0);
        let forecast = rig.pool(WEEK).forecast.unwrap();
        assert!(forecast.burn_rate.unwrap().mean >= 0.0);
        assert_eq!(rig.wait_for(may_i_start(WEEK)), 0.0);
    }
}

#[test]
fn one_stray_zero_or_a_lagging_session_does_not_empty_a_gauge() {
    let mut rig = Rig::new("");
    for percent in [71.0, 0.0, 71.0, 0.0, 71.0, 65.0, 65.0, 65.0] {
        rig.wait(10.0);
        rig.tell("claude", gauge("7d", percent, TWO_DAYS));
        assert_eq!(rig.remaining(WEEK), 29.0);
    }
    assert_eq!(rig.outside(WEEK), 71.0);
}

#[test]
fn windows_are_known_by_length_and_retired_when_gone() {
    let mut rig = Rig::new("[providers.codex]");
    let window = |said: Said, position: &str, minutes: u32, percent: u32, reset: i64| {
        said.header(&format!("x-codex-{position}-window-minutes"), minutes)
            .header(&format!("x-codex-{position}-used-percent"), percent)
            .header(&format!("x-codex-{position}-reset-at"), T0 + reset)
    };
    let said = window(status(200), "primary", 300, 10, 9000);
    rig.tell("codex", window(said, "secondary", 10_080, 30, TWO_DAYS));
    assert_eq!(rig.pool_ids(), ["codex/five_hour", "codex/seven_day"]);

    rig.restart(86_400.0);
    rig.tell(
        "codex",
        window(status(200), "primary", 10_080, 35, TWO_DAYS),
    );
    assert_eq!(rig.pool_ids(), ["codex/seven_day"]);
    assert_eq!(
        (
            rig.remaining("codex/seven_day"),
            rig.outside("codex/seven_day")
        ),
        (65.0, 35.0)
    );
}

#[test]
fn may_i_start_is_decided_by_the_forecast() {
    let pool = "claude/five_hour";
    for (points_a_minute, expected) in [(0.4, Verdict::Throttle), (0.02, Verdict::Approve)] {
        let mut rig = Rig::new("");
        assert_eq!(rig.wait_for(may_i_start(pool)), 0.0);
        for minute in 0..=220 {
            let percent = points_a_minute * f64::from(minute);
            rig.tell("claude", gauge("5h", percent.floor(), 18_000));
            rig.wait(60.0);
        }
        let response = rig.ask(may_i_start(pool));
        assert_eq!(response.verdict(), expected, "{}", response.reason);
        assert_eq!(rig.wait_for(critical(pool, 0.0)), 0.0);
    }
}

#[test]
fn a_gauge_that_should_last_lets_anything_start() {
    let mut rig = Rig::new("");
    rig.tell("claude", gauge("5h", 30.0, 9000));
    rig.wait(5.0);
    assert_eq!(rig.wait_for(may_i_start("claude/five_hour")), 0.0);
}

#[test]
fn a_running_task_finishes_on_a_gauges_reserve() {
    let pool = "claude/five_hour";
    let mut rig = Rig::new(&format!("pools.'{pool}'.reserve.high = '15%'"));
    for minute in 0..=210 {
        let percent = 4.0 + 0.4 * f64::from(minute);
        rig.tell("claude", gauge("5h", percent.floor(), 18_000));
        rig.wait(60.0);
    }
    assert!(rig.wait_for(intent("batch", pool, 0.0)) > 5000.0);
    assert_eq!(
        rig.wait_for(urgent(Urgency::High, intent("task", pool, 0.0))),
        0.0
    );
}

#[test]
fn a_fall_is_believed_only_from_a_session_that_has_made_a_call() {
    let mut rig = Rig::new("");
    let mut redraw = |session: &str, calls: u32, percent: f64| {
        let mut said = gauge("7d", percent, TWO_DAYS);
        (said.0.session, said.0.request_id) = (session.into(), format!("{session}-{calls}"));
        rig.wait(3000.0);
        rig.tell("claude", said);
        rig.remaining(WEEK)
    };
    for _ in 0..4 {
        for (session, percent) in [("a", 96.0), ("b", 25.0), ("c", 6.0)] {
            assert_eq!(redraw(session, 0, percent), 4.0);
        }
    }
    assert_eq!([redraw("b", 1, 0.0), redraw("b", 2, 1.0)], [4.0, 99.0]);
    assert_eq!(redraw("a", 0, 96.0), 99.0);
}

#[test]
fn paid_usage_beyond_the_plan_is_for_the_urgencies_that_the_operator_allows() {
    let allowed = "providers.claude.overage_from = 'high'";
    for (config, overage, expected) in [
        ("", "allowed", [false, false]),
        (allowed, "rejected", [false, false]),
        (allowed, "allowed", [false, true]),
    ] {
        let mut rig = Rig::new(config);
        let said = gauge("5h", 101.0, 9000).status(200);
        rig.tell(
            "claude",
            said.header("anthropic-ratelimit-unified-overage-status", overage),
        );
        rig.wait(5.0);
        let call = || ask_for(described("claude", "/v1/messages", "m"));
        let goes = [Urgency::Normal, Urgency::High].map(|u| rig.wait_for(urgent(u, call())) == 0.0);
        assert_eq!(goes, expected, "{config} {overage}");
    }
}

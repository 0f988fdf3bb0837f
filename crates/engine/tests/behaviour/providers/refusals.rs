//! Each class of refusal, and what ends its pause.

use forepace_proto::{Quality, Refusal, Urgency};

use super::*;
use crate::rig::{intent, patient, urgent};

const SECONDARY: &str = "You have exceeded a secondary rate limit.";
const TOKENS: &str = "openai/m/tokens";

#[test]
fn a_graphql_refusal_with_status_200_holds_graphql_alone() {
    for spelling in ["RATE_LIMITED", "RATE_LIMIT"] {
        let mut rig = Rig::new("");
        rig.tell("github", github(5000, 4000, 3000));
        let said = github(5000, 3, 900).header("x-ratelimit-resource", "graphql");
        rig.round_trip("github/graphql", 1.0, said.error(spelling, ""));
        assert_eq!(rig.errors()[0].refusal(), Refusal::QuotaSpent);
        assert_near(rig.wait_for(critical("github/graphql", 1.0)), 901.0, 0.01);
        assert_eq!(rig.wait_for(critical(CORE, 1.0)), 0.0);
        rig.wait(901.0);
        assert_eq!(rig.wait_for(critical("github/graphql", 1.0)), 0.0);
    }
}

#[test]
fn a_secondary_limit_pauses_everyone_and_longer_on_a_repeat() {
    let mut rig = Rig::new("");
    let refusal = github(5000, 26, 3000).status(403).error("", SECONDARY);
    let leases = [(); 3].map(|()| rig.lease(critical(CORE, 1.0)));
    leases
        .iter()
        .for_each(|lease| rig.settle(lease, refusal.clone()));
    assert_eq!(rig.remaining(CORE), 26.0);
    assert_eq!(rig.wait_for(critical(CORE, 1.0)), 60.0);
    assert_eq!(rig.wait_for(intent("b", "github/search", 1.0)), 60.0);
    assert!(rig.pool(CORE).notice.contains("paused for 60 s"));

    rig.restart(60.0);
    rig.round_trip(CORE, 1.0, refusal);
    assert_eq!(rig.wait_for(critical(CORE, 1.0)), 120.0);
    assert!(!format!("{:?}", rig.events).contains(SECONDARY));
}

#[test]
fn a_permission_error_pauses_nobody() {
    let mut rig = Rig::new("");
    let said = github(5000, 26, 3000).status(403);
    rig.round_trip(
        CORE,
        1.0,
        said.error("", "Resource not accessible by integration"),
    );
    assert_eq!(rig.errors()[0].refusal(), Refusal::NotALimit);
    assert_eq!(rig.wait_for(critical(CORE, 1.0)), 0.0);
}

#[test]
fn calls_resume_one_by_one_and_ever_faster() {
    let mut rig = Rig::new("[pools.'acme/calls']\nlimit = 1000\nwindow = '1h'");
    rig.round_trip("acme/calls", 1.0, status(429).header("retry-after", 30));
    let ask = || Call::Ask(patient(100, critical("acme/calls", 1.0)));
    let callers = [(); 32].map(|()| rig.submit(ask()));
    rig.wait(100.0);
    let times = callers.map(|caller| rig.answer(caller).unwrap().0);
    let gaps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert_near(times[0], 30.0, 0.01);
    assert_near(gaps[0], 1.0, 0.01);
    assert!(
        gaps.is_sorted_by(|a, b| a > b) && times[31] < 45.0,
        "{times:?}"
    );
    assert_eq!(rig.pool("acme/calls").notice, "");
}

#[test]
fn a_useless_retry_after_still_backs_off() {
    for advice in ["0", "soon", "Fri, 15 Jan 2027 07:00:00 GMT"] {
        let mut rig = Rig::new("");
        rig.round_trip(TOKENS, 1.0, status(429).header("retry-after", advice));
        assert_eq!(rig.wait_for(critical(TOKENS, 1.0)), 2.0);
    }
}

#[test]
fn a_wait_of_a_day_is_tested_once_an_hour() {
    let mut rig = Rig::new("");
    rig.round_trip(TOKENS, 1.0, status(429).header("retry-after", 86_400));
    rig.wait(3600.0);
    let trial = rig.lease(critical(TOKENS, 1.0));
    assert!(rig.wait_for(critical(TOKENS, 1.0)) > 80_000.0);
    rig.wait(1.0);
    rig.settle(&trial, status(200));
    assert_eq!(rig.wait_for(critical(TOKENS, 1.0)), 0.0);
}

#[test]
fn a_request_larger_than_the_limit_is_blamed_alone() {
    let mut rig = Rig::new("");
    let said = status(429)
        .header("retry-after", 86_400)
        .header("x-ratelimit-limit-tokens", 8000)
        .header("x-ratelimit-remaining-tokens", 8000);
    rig.round_trip(TOKENS, 12_000.0, said);
    assert_eq!(rig.errors()[0].refusal(), Refusal::TooLarge);
    assert_eq!(rig.wait_for(critical(TOKENS, 500.0)), 0.0);
    assert_eq!(rig.ask(critical(TOKENS, 12_000.0)).verdict(), Verdict::Deny);
}

fn out_of_money() -> Said {
    let mut said = status(429).error("insufficient_quota", "");
    said.0.error_code = "never_seen_before".into();
    said
}

#[test]
fn an_account_out_of_money_denies_all_until_a_trial_succeeds() {
    let mut rig = Rig::new("");
    let leases = [(); 4].map(|()| rig.lease(critical(TOKENS, 1.0)));
    let waiters = [(); 3].map(|()| rig.submit(Call::Ask(patient(60, critical(TOKENS, 1.0)))));
    leases[..3]
        .iter()
        .for_each(|lease| rig.settle(lease, out_of_money()));
    rig.settle(&leases[3], status(200));
    let newcomer = rig.ask(critical("openai/other/requests", 1.0));
    for response in waiters
        .map(|w| rig.answer(w).unwrap().1)
        .iter()
        .chain([&newcomer])
    {
        assert_eq!(response.verdict(), Verdict::Deny);
        assert!(response.reason.contains("billing"));
    }
    assert_eq!(rig.errors().iter().filter(|error| !error.repeat).count(), 1);

    for said in [out_of_money(), status(200)] {
        rig.restart(899.0);
        assert_eq!(rig.ask(critical(TOKENS, 1.0)).verdict(), Verdict::Deny);
        rig.wait(1.0);
        rig.round_trip(TOKENS, 1.0, said);
    }
    rig.wait(1.0);
    rig.lease(critical(TOKENS, 1.0));
}

#[test]
fn a_reload_reopens_an_account_that_was_out_of_money() {
    let mut rig = Rig::new("");
    rig.tell("openai", out_of_money());
    rig.reload("");
    rig.lease(critical(TOKENS, 1.0));
}

#[test]
fn overload_inside_a_stream_backs_off_that_model_for_seconds() {
    let mut rig = Rig::new("");
    let unified = |name| format!("anthropic-ratelimit-unified-{name}");
    let said = status(200)
        .header(&unified("status"), "allowed")
        .header(&unified("overage-status"), "rejected")
        .header(&unified("5h-utilization"), 0.2)
        .header(&unified("5h-reset"), T0 + 9000);
    rig.round_trip(
        "claude/opus/requests",
        1.0,
        said.error("overloaded_error", ""),
    );
    assert_eq!(rig.errors()[0].refusal(), Refusal::Overload);
    assert_eq!(rig.remaining("claude/five_hour"), 80.0);
    assert_eq!(rig.wait_for(critical("claude/opus/requests", 1.0)), 2.0);
    assert_eq!(rig.wait_for(critical("claude/haiku/requests", 1.0)), 0.0);
    assert_eq!(rig.wait_for(critical("claude/five_hour", 0.0)), 0.0);
}

#[test]
fn safe_mode_lets_a_trial_through_and_ends_with_a_success() {
    let mut rig = Rig::new("");
    let background = || urgent(Urgency::Background, intent("a", CORE, 1.0));
    rig.round_trip(CORE, 1.0, github(5000, 4999, 3600));
    for _ in 0..3 {
        assert_eq!(rig.wait_for(background()), 0.0);
        rig.round_trip(CORE, 1.0, status(500));
    }
    assert_eq!(rig.ask(background()).rule, "safe-mode-background");
    assert_eq!(rig.wait_for(critical(CORE, 1.0)), 0.0);

    rig.wait(5.0);
    assert_eq!(
        rig.pool(CORE).forecast.unwrap().quality(),
        Quality::Degraded
    );
    let trial = rig.lease(background());
    assert_eq!(rig.ask(background()).verdict(), Verdict::Deny);
    rig.settle(&trial, status(200));
    rig.lease(background());
}

#[test]
fn a_refused_poller_backs_off_across_a_restart_and_holds_up_nobody() {
    let (mut rig, pool) = (Rig::new(""), "claude/seven_day");
    let next_poll_in =
        |rig: &Rig| (rig.engine.state().next_poll_at("claude") - rig.now).as_seconds();
    let reading = status(200)
        .header("anthropic-ratelimit-unified-7d-utilization", 0.44)
        .header("anthropic-ratelimit-unified-7d-reset", T0 + 90_000);
    rig.poll("claude", reading);
    assert_eq!(next_poll_in(&rig), 60.0);
    rig.wait(60.0);
    rig.poll("claude", status(429).header("retry-after", 0));
    assert_eq!(next_poll_in(&rig), 120.0);
    rig.wait(120.0);
    rig.poll("claude", status(429).header("retry-after", 3000));
    rig.restart(60.0);
    assert_eq!(next_poll_in(&rig), 2940.0);

    let shown = rig.pool(pool);
    assert_eq!(
        (shown.remaining, shown.observed_at),
        (Some(56.0), Some(START.into()))
    );
    assert_eq!((shown.notice.as_str(), rig.errors().len()), ("", 0));
    assert_eq!(rig.wait_for(intent("a", pool, 0.0)), 0.0);
}

#[test]
fn a_bad_request_that_mentions_money_closes_nothing() {
    let mut rig = Rig::new("");
    let said = status(400).error("invalid_request_error", "Unknown tool: 'raise spend limit'");
    (0..3).for_each(|_| rig.round_trip(TOKENS, 1.0, said.clone()));
    assert!(rig.errors().is_empty());
}

#[test]
fn it_takes_a_second_refusal_to_close_a_whole_provider() {
    let mut rig = Rig::new("");
    let verdict = |rig: &mut Rig, pool_id| rig.dry_run(critical(pool_id, 1.0)).verdict();
    rig.round_trip(TOKENS, 1.0, out_of_money());
    assert_eq!(verdict(&mut rig, TOKENS), Verdict::Deny);
    rig.round_trip("openai/second/tokens", 1.0, out_of_money());
    assert_eq!(verdict(&mut rig, "openai/third/tokens"), Verdict::Deny);
    rig.reload("");
    assert_eq!(verdict(&mut rig, TOKENS), Verdict::Approve);
}

#[test]
fn a_wait_is_read_from_the_body_too() {
    let exhausted = |message| status(429).error("RESOURCE_EXHAUSTED", message);
    let details = r#"[{"error":{"details":[{"retryDelay":"26.66s"}]}}]"#;
    for said in [
        exhausted("You exceeded your current quota. Please retry in 26.66s."),
        exhausted("").details(details),
        exhausted(details),
    ] {
        for pool_id in ["gemini/m/requests", TOKENS] {
            let mut rig = Rig::new("");
            rig.round_trip(pool_id, 1.0, said.clone());
            assert_eq!(rig.wait_for(critical(pool_id, 1.0)), 26.66);
        }
    }
}

#[test]
fn refused_probes_of_a_long_pause_grow_further_apart() {
    let mut rig = Rig::new("");
    let refusal = || github(5000, 0, 86_400).status(403);
    rig.round_trip(CORE, 1.0, refusal());
    let hours = (1..24).filter(|_| {
        rig.wait(3600.0);
        let lease = rig.ask(critical(CORE, 1.0)).lease_id;
        !lease.is_empty() && {
            rig.settle(&lease, refusal());
            true
        }
    });
    assert_eq!(Vec::from_iter(hours), [1, 2, 4, 8, 16]);
}

//! Pools that appear, and take their shape, as replies reveal them.

use forepace_proto::WindowKind;

use super::*;
use crate::rig::{intent, patient};

const ACME: &str = "[providers.acme]";

fn window_of(rig: &Rig, pool_id: &str) -> (WindowKind, i64) {
    let pool = rig.pool(pool_id);
    (pool.kind(), pool.window.unwrap().seconds)
}

#[test]
fn one_report_reveals_a_pool_with_no_config() {
    let mut rig = Rig::new("");
    rig.tell(
        "github",
        github(5000, 4310, 1500).header("authorization", "secret"),
    );
    let pool = rig.pool(CORE);
    assert_eq!((pool.limit, pool.remaining), (Some(5000.0), Some(4310.0)));
    assert_eq!(rig.reset_of(CORE), 1500.0);
    assert_eq!(window_of(&rig, CORE), (WindowKind::Fixed, 3600));
    assert_eq!(pool.observed_at, Some(START.into()));
    assert!(!format!("{:?}", rig.events).contains("secret"));
}

#[test]
fn a_few_calls_pass_until_the_limit_is_known() {
    let mut rig = Rig::new("");
    let leases: Vec<_> = (0..4).map(|_| rig.lease(intent("a", CORE, 1.0))).collect();
    assert!(rig.ask(intent("a", CORE, 1.0)).reason.contains("learning"));
    let waiters = [(); 10].map(|()| rig.submit(Call::Ask(patient(60, intent("a", CORE, 1.0)))));
    assert_eq!(rig.engine.waiters(), waiters.len());

    rig.settle(&leases[0], github(5000, 4999, 3600));
    assert_eq!(rig.engine.waiters(), 0);
    assert_eq!(rig.remaining(CORE), 4999.0 - 3.0 - 10.0);
}

#[test]
fn a_provider_that_states_no_limit_is_given_more_calls_until_it_refuses() {
    let mut rig = Rig::new(ACME);
    let calls_at_once = |rig: &mut Rig| {
        let ask = |_| Some(rig.ask(intent("a", "acme/requests", 1.0)).lease_id);
        let leases: Vec<_> = (0..)
            .map_while(ask)
            .take_while(|id| !id.is_empty())
            .collect();
        leases.iter().filter(|lease| rig.cancel(lease)).count()
    };
    assert_eq!(calls_at_once(&mut rig), 4);
    (0..40).for_each(|_| rig.round_trip("acme/requests", 1.0, status(200)));
    assert_eq!(calls_at_once(&mut rig), 44);
    assert!(
        rig.pool("acme/requests")
            .notice
            .contains("declare the limit")
    );

    rig.round_trip("acme/requests", 1.0, status(429));
    rig.wait(60.0);
    assert_eq!(calls_at_once(&mut rig), 24);
}

#[test]
fn a_typo_is_not_a_new_pool() {
    let mut rig = Rig::new("[providers.acme]\n[pools.'acme/requests']\nlimit = 9\nwindow = '1m'");
    for (typo, meant) in [
        ("github/cor", CORE),
        ("openai/gpt-4o/token", "openai/gpt-4o/tokens"),
        ("acme/requsts", "acme/requests"),
    ] {
        let error = rig.call(Call::Ask(intent("a", typo, 1.0))).unwrap_err();
        assert!(
            error.message.ends_with(&format!("did you mean {meant:?}?")),
            "{error}"
        );
    }
    rig.lease(intent("a", "acme/uploads", 1.0));
}

#[test]
fn a_call_is_charged_to_the_resource_that_its_reply_names() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(5000, 4999, 3600));
    rig.round_trip(
        CORE,
        1.0,
        github(30, 29, 60).header("x-ratelimit-resource", "search"),
    );
    assert_eq!(
        (rig.remaining(CORE), rig.remaining("github/search")),
        (4999.0, 29.0)
    );
    assert_eq!(rig.outside("github/search"), 0.0);
}

#[test]
fn a_bucket_is_waited_for_only_until_the_cost_fits() {
    let mut rig = Rig::new("");
    let mut said = status(200)
        .header("anthropic-ratelimit-input-tokens-limit", 30_000)
        .header("anthropic-ratelimit-input-tokens-remaining", 24_000)
        .header(
            "anthropic-ratelimit-input-tokens-reset",
            "2027-01-15T08:00:12Z",
        );
    let pool = "anthropic/org/opus-4.1:x/input_tokens";
    said.0.model = "org/opus-4.1:x".into();
    rig.tell("anthropic", said.cost(pool, 6000.0));
    assert_eq!(window_of(&rig, pool), (WindowKind::Bucket, 60));
    assert_eq!(rig.wait_for(critical(pool, 25_000.0)), 2.0);
}

#[test]
fn a_reset_that_slides_with_the_count_means_full_again() {
    let mut rig = Rig::new(ACME);
    let said =
        |used: u32, reset: u32| github(100, 100 - used, 0).header("x-ratelimit-reset", reset);
    for used in 1..=10 {
        rig.round_trip("acme/cliff", 1.0, said(used, 600));
        rig.round_trip("acme/bucket", 1.0, said(used, used * 6));
    }
    assert_eq!(window_of(&rig, "acme/cliff"), (WindowKind::Fixed, 600));
    assert_eq!(window_of(&rig, "acme/bucket"), (WindowKind::Bucket, 600));
    assert_near(rig.remaining("acme/bucket"), 90.0, 0.01);
}

#[test]
fn a_pool_with_no_reset_is_a_bucket_until_a_cliff_shows() {
    let mut rig = Rig::new(ACME);
    rig.tell("acme", github(100, 99, 0).header("x-ratelimit-reset", ""));
    assert_eq!(window_of(&rig, "acme/requests"), (WindowKind::Bucket, 60));
    rig.tell("acme", github(100, 98, 3500));
    assert_eq!(window_of(&rig, "acme/requests"), (WindowKind::Fixed, 3600));
}

#[test]
fn the_config_settles_what_cannot_be_guessed() {
    let mut rig = Rig::new("[providers.acme]\nreset_format = 'Delta_Milliseconds'\nwindow = '20s'");
    rig.tell("acme", github(100, 99, 0).header("x-ratelimit-reset", 1500));
    assert_eq!(rig.reset_of("acme/requests"), 1.5);
    assert_eq!(window_of(&rig, "acme/requests"), (WindowKind::Fixed, 20));
}

#[test]
fn a_mistake_in_a_providers_section_is_named_and_no_secret_is_repeated() {
    let token = "ghp_0123456789abcdefghijklmnopqrstuvwxyz";
    for (keys, expected) in [
        ("kind = 'gitlab'", "is not one of github,"),
        ("window = 'soon'", "is not a duration"),
        ("token = 'x'", "unknown field"),
        ("learning_calls = 0", "learning_calls: must be at least 1"),
        (
            &format!("token_env = '{token}'"),
            "token_env: must be the name",
        ),
        ("base_url = 'https://example.com'", "base_url: is for kind"),
        ("poll.interval = '5m'", "poll.url: is missing"),
        (
            "poll.url = 'example.com/quota'",
            "poll.url: must be an http",
        ),
        (
            &format!("poll.url = 'https://me:{token}@example.com'"),
            "must not hold a password",
        ),
        (
            "poll = { url = 'http://example.com', interval = '9ms' }",
            "at least 1s",
        ),
        (
            "poll = { url = 'http://example.com', pools.a.remaining = 'left' }",
            "JSON pointer",
        ),
        (
            "poll = { url = 'http://example.com', pools.a.used = '/used' }",
            "needs remaining",
        ),
    ] {
        let error = crate::rig::settings(&format!("{ACME}\n{keys}")).unwrap_err();
        assert!(
            error.contains(expected) && !error.contains(token),
            "{error}"
        );
    }
}

#[test]
fn a_window_shorter_than_usual_is_learned_at_its_first_reset() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(100, 99, 10));
    rig.wait(10.0);
    rig.round_trip(CORE, 1.0, github(100, 99, 20));
    assert_eq!(window_of(&rig, CORE), (WindowKind::Fixed, 10));
}

#[test]
fn a_daily_cap_binds_callers_who_know_only_the_main_pool() {
    let mut rig = Rig::new(ACME);
    let said = status(200)
        .header(
            "ratelimit-policy",
            r#""minute";q=120;w=60, "day";q=9000;w=86400"#,
        )
        .header("ratelimit", r#""minute";r=119;t=60, "day";r=2;t=5000"#);
    rig.round_trip("acme/requests", 1.0, said);
    rig.spend(critical("acme/requests", 2.0));
    let response = rig.ask(critical("acme/requests", 1.0));
    assert!(
        response.reason.starts_with("acme/day has 0 of 9000"),
        "{response:?}"
    );
}

#[test]
fn with_no_stated_limit_the_most_seen_stands_in() {
    let mut rig = Rig::new("[providers.azure]");
    let said = |left: u32| status(200).header("x-ratelimit-remaining-tokens", left);
    rig.round_trip("azure/m/tokens", 500.0, said(9500));
    rig.round_trip("azure/m/tokens", 500.0, said(9000));
    assert_eq!(rig.pool("azure/m/tokens").limit, Some(10_000.0));
}

#[test]
fn calls_that_stay_out_for_a_second_let_more_follow_one_by_one() {
    let mut rig = Rig::new("");
    let callers = [(); 60].map(|()| rig.submit(Call::Ask(patient(60, intent("a", CORE, 1.0)))));
    rig.wait(5.0);
    let mut times = callers.map(|caller| rig.answer(caller).unwrap().0);
    times.sort_by(f64::total_cmp);
    assert_eq!((times[3], times[4]), (0.0, 1.0));
    assert!(times[8] > times[7] && times[59] < 3.0, "{times:?}");
}

#[test]
fn a_bucket_refills_at_the_rate_that_its_headers_state_or_its_readings_show() {
    for (states_rate, seconds, least) in [(true, 10, 52), (false, 60, 180)] {
        let mut rig = Rig::new(ACME);
        let (mut level, mut served) = (5.0_f64, 0);
        while rig.now < START + Span::seconds(seconds) {
            let before = rig.now;
            rig.wait(0.02);
            let lease = rig.ask(intent("a", "acme/requests", 1.0)).lease_id;
            level = (level + 5.0 * (rig.now - before).as_seconds()).min(5.0);
            if lease.is_empty() {
                continue;
            }
            assert!(level >= 1.0 - 1e-9, "refused after {served} calls");
            (level, served) = (level - 1.0, served + 1);
            let mut said = (status(200).header("x-ratelimit-limit", 5))
                .header("x-ratelimit-remaining", (level + 1e-9).floor());
            if states_rate {
                said = said.header("x-ratelimit-fillrate", 5);
                said = said.header("x-ratelimit-interval-seconds", 1);
            }
            rig.settle(&lease, said);
        }
        assert!(served >= least, "{served}");
        assert_eq!(
            rig.pool("acme/requests").notice.contains("guess"),
            !states_rate
        );
    }
}

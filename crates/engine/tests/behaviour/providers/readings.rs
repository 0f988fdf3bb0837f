//! Readings against the ledger.

use forepace_proto::{Quality, Urgency};

use super::*;
use crate::rig::{intent, urgent};

#[test]
fn usage_that_nobody_reported_is_outside_usage() {
    let mut rig = Rig::new("");
    (0..9).for_each(|_| rig.round_trip(CORE, 1.0, status(200)));
    let leases = [(); 4].map(|()| rig.lease(critical(CORE, 1.0)));
    rig.settle(&leases[0], github(100, 20, 1380));
    assert_eq!((rig.remaining(CORE), rig.outside(CORE)), (17.0, 70.0));
    assert_eq!(rig.wait_for(critical(CORE, 17.0)), 0.0);
    assert_near(rig.wait_for(critical(CORE, 18.0)), 1381.0, 0.1);

    rig.wait(2.0);
    let forecast = rig.pool(CORE).forecast.unwrap();
    assert_eq!(forecast.state(), forepace_proto::State::Red, "{forecast:?}");
    assert!(forecast.top_identities.contains(&OUTSIDE.to_owned()));
    rig.wait(1377.0);
    assert_eq!(rig.remaining(CORE), 17.0);
    rig.wait(1.0);
    assert_eq!(rig.remaining(CORE), 100.0);
}

#[test]
fn two_counts_under_one_token_are_planned_on_the_tighter() {
    for leased in [false, true] {
        let mut rig = Rig::new("");
        let mut outside = None;
        for (used, reset) in [(4200, 1200), (300, 2500), (4190, 1199)] {
            match (leased, github(5000, 5000 - used, reset)) {
                (true, said) => rig.round_trip(CORE, 1.0, said),
                (false, said) => rig.tell("github", said),
            }
            assert_eq!((rig.remaining(CORE), rig.reset_of(CORE)), (800.0, 1200.0));
            assert_eq!(*outside.get_or_insert(rig.outside(CORE)), rig.outside(CORE));
        }
        assert_eq!(rig.count("reset_observed"), 0);
        rig.wait(1201.0);
        assert_eq!((rig.remaining(CORE), rig.reset_of(CORE)), (4700.0, 2500.0));
    }
}

#[test]
fn a_poll_that_finds_room_earns_one_trial_call() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(5000, 0, 3000).status(403));
    rig.wait(300.0);
    rig.poll("github", github(5000, 4900, 3700));
    assert_eq!(rig.remaining(CORE), 0.0);

    let trial = rig.lease(intent("a", CORE, 1.0));
    assert!(rig.wait_for(critical(CORE, 1.0)) > 2000.0);
    rig.wait(0.1);
    rig.settle(&trial, github(5000, 4899, 3700));
    assert_eq!((rig.remaining(CORE), rig.reset_of(CORE)), (4899.0, 3700.0));
    assert_eq!(rig.wait_for(intent("a", CORE, 1.0)), 0.0);
}

#[test]
fn a_reply_in_a_new_window_earns_a_trial_but_a_late_one_does_not() {
    let mut rig = Rig::new("");
    rig.tell("github", github(5000, 0, 3000));
    rig.tell("github", github(5000, 40, 3000));
    assert!(rig.wait_for(critical(CORE, 1.0)) > 0.0);
    rig.tell("github", github(5000, 4900, 3600));
    rig.round_trip(CORE, 1.0, github(5000, 4899, 3600));
    assert_eq!(rig.remaining(CORE), 4899.0);
}

#[test]
fn refused_trials_keep_the_block_and_grow_further_apart() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(5000, 0, 3000));
    let mut trial_minutes = Vec::new();
    for minute in 1..45 {
        rig.wait(60.0);
        rig.poll("github", github(5000, 4900, 3000));
        let lease = rig.ask(critical(CORE, 1.0)).lease_id;
        if !lease.is_empty() {
            trial_minutes.push(minute);
            rig.settle(&lease, github(5000, 0, 3000).status(403));
        }
        assert_eq!(rig.remaining(CORE), 0.0);
    }
    assert_eq!(trial_minutes, [1, 6, 16, 36]);
}

#[test]
fn replies_out_of_order_give_nothing_back_and_invent_no_outside_usage() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(100, 99, 3600));
    let leases = [(); 20].map(|()| rig.lease(critical(CORE, 1.0)));
    for (served, lease) in leases.iter().enumerate().rev() {
        rig.wait(0.01);
        rig.settle(lease, github(100, 98 - served as u32, 3600));
        assert!(rig.remaining(CORE) <= 79.0);
    }
    assert_eq!((rig.remaining(CORE), rig.outside(CORE)), (79.0, 0.0));
}

#[test]
fn a_slow_reply_does_not_undo_calls_that_came_without_headers() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(100, 99, 3600));
    rig.wait(1.0);
    let slow = rig.lease(critical(CORE, 1.0));
    rig.round_trip(CORE, 50.0, status(200));
    rig.settle(&slow, github(100, 98, 3600));
    assert_eq!(rig.remaining(CORE), 48.0);
    // A reply to a later call knows better: most of the estimate was never charged.
    rig.round_trip(CORE, 1.0, github(100, 90, 3600));
    assert_eq!((rig.remaining(CORE), rig.outside(CORE)), (90.0, 0.0));
}

#[test]
fn a_reply_from_a_cache_says_nothing() {
    let mut rig = Rig::new("");
    rig.tell("github", github(100, 50, 3600).date(START));
    rig.wait(600.0);
    let refusal = github(100, 0, 3600).status(403);
    rig.tell("github", refusal.clone().header("age", 30));
    rig.tell("github", refusal.date(START - Span::MINUTE));
    assert_eq!((rig.remaining(CORE), rig.errors().len()), (50.0, 0));
}

#[test]
fn a_reading_of_the_last_window_does_not_empty_the_next() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(100, 50, 10));
    let slow = rig.lease(critical(CORE, 1.0));
    rig.wait(15.0);
    rig.settle(&slow, github(100, 0, 10));
    assert_eq!(rig.remaining(CORE), 99.0);
}

#[test]
fn a_window_that_turns_over_a_moment_early_is_followed() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(100, 50, 10));
    rig.wait(9.5);
    rig.round_trip(CORE, 1.0, github(100, 99, 3609));
    assert_eq!((rig.remaining(CORE), rig.reset_of(CORE)), (99.0, 3609.0));
    assert_eq!(rig.count("reset_observed"), 1);
}

#[test]
fn resets_are_read_on_the_providers_clock() {
    for ahead in [-7200, -30, 0, 30, 7200] {
        let mut rig = Rig::new("");
        for remaining in [99, 98, 97] {
            let said = github(100, remaining, ahead + 600);
            rig.round_trip(CORE, 1.0, said.date(rig.now + Span::seconds(ahead)));
            rig.wait(20.0);
        }
        assert_eq!(rig.remaining(CORE), 97.0);
        assert_near(rig.reset_of(CORE), 600.5, 0.5);
    }
}

#[test]
fn a_limit_can_change_but_not_back_by_a_late_reply() {
    let mut rig = Rig::new("[pools.'github/core']\nlimit = 5000\nwindow = '1h'");
    rig.round_trip(CORE, 1.0, github(5000, 1000, 600));
    let (slow, outside) = (rig.lease(critical(CORE, 1.0)), rig.outside(CORE));
    rig.round_trip(CORE, 1.0, github(100, 90, 600));
    rig.settle(&slow, github(5000, 999, 600));
    assert_eq!(
        (rig.pool(CORE).limit, rig.remaining(CORE)),
        (Some(100.0), 89.0)
    );
    assert_eq!(rig.outside(CORE), outside);
}

#[test]
fn malformed_and_placeholder_headers_change_nothing() {
    let mut rig = Rig::new("");
    rig.tell("github", github(100, 50, 600));
    for value in ["-1", "", "null", "NaN", "1e9", "101", "0x0", "0 0"] {
        rig.tell(
            "github",
            github(100, 0, 600).header("x-ratelimit-remaining", value),
        );
    }
    rig.tell(
        "github",
        github(100, 50, 0).header("x-ratelimit-reset", "9999999999"),
    );
    assert_eq!((rig.remaining(CORE), rig.reset_of(CORE)), (50.0, 600.0));
    assert_eq!(rig.engine.malformed_headers(), 5);
}

#[test]
fn a_not_modified_reply_costs_nothing() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(100, 99, 3600));
    rig.round_trip(CORE, 1.0, status(304));
    assert_eq!(rig.remaining(CORE), 99.0);
}

#[test]
fn what_was_charged_on_arrival_is_not_refunded() {
    let (mut rig, pool) = (Rig::new(""), "openai/m/tokens");
    let said = |left: u32| {
        let said = status(200).header("x-ratelimit-limit-tokens", 60_000);
        said.header("x-ratelimit-remaining-tokens", left)
            .cost(pool, 100.0)
    };
    rig.round_trip(pool, 4000.0, said(56_000));
    let leases = [(); 3].map(|()| rig.lease(critical(pool, 4000.0)));
    rig.settle(&leases[1], said(48_000));
    rig.settle(&leases[0], said(52_000));
    rig.settle(&leases[2], status(200).cost(pool, 100.0));
    assert_near(rig.remaining(pool), 44_000.0, 5.0);
    assert_eq!(rig.outside(pool), 0.0);
}

#[test]
fn small_calls_add_up_though_the_count_is_rounded() {
    let (mut rig, pool) = (Rig::new(""), "anthropic/m/input_tokens");
    for call in 1..=30 {
        let said = status(200)
            .header("anthropic-ratelimit-input-tokens-limit", 6000)
            .header(
                "anthropic-ratelimit-input-tokens-remaining",
                (6500 - call * 110) / 1000 * 1000,
            );
        rig.round_trip(pool, 110.0, said);
        let truth = f64::from(6000 - call * 110);
        assert!(
            (truth - 500.0..=truth + 120.0).contains(&rig.remaining(pool)),
            "call {call}"
        );
    }
    assert_eq!(rig.outside(pool), 0.0);
}

#[test]
fn a_declared_rolling_pool_is_corrected_both_ways() {
    let mut rig = Rig::new("[pools.'acme/calls']\nlimit = 100\nwindow = '1m'\nkind = 'rolling'");
    rig.round_trip("acme/calls", 1.0, github(100, 60, 60));
    assert_eq!(
        (rig.remaining("acme/calls"), rig.outside("acme/calls")),
        (60.0, 39.0)
    );
    rig.round_trip("acme/calls", 1.0, github(100, 90, 60));
    assert_eq!(rig.remaining("acme/calls"), 90.0);
}

#[test]
fn outside_usage_is_allowed_for_between_readings() {
    let mut rig = Rig::new("[policy]\nbuiltin = false");
    for minute in 1..=30 {
        rig.wait(60.0);
        rig.tell("github", github(2000, 2000 - minute * 60, 3600));
    }
    let ask = || urgent(Urgency::High, intent("a", CORE, 150.0));
    assert_eq!(rig.wait_for(ask()), 0.0);
    rig.wait(60.0);
    assert!(rig.dry_run(ask()).reason.contains("outside usage"));
    assert_eq!(rig.wait_for(critical(CORE, 150.0)), 0.0);
}

#[test]
fn a_bucket_that_is_low_when_first_seen_starves_nobody() {
    let (mut rig, pool) = (Rig::new(""), "anthropic/m/requests");
    let said = status(200).header("anthropic-ratelimit-requests-limit", 300);
    rig.round_trip(
        pool,
        1.0,
        said.header("anthropic-ratelimit-requests-remaining", 59),
    );
    rig.wait(2.0);
    assert_eq!(rig.wait_for(intent("a", pool, 1.0)), 0.0);
}

#[test]
fn a_burst_of_outside_usage_does_not_hold_a_bucket_back_for_ever() {
    let (mut rig, pool) = (Rig::new(""), "anthropic/m/requests");
    let said = |left: u32| {
        let said = status(200).header("anthropic-ratelimit-requests-limit", 300);
        said.header("anthropic-ratelimit-requests-remaining", left)
    };
    rig.round_trip(pool, 1.0, said(299));
    rig.wait(1.0);
    rig.round_trip(pool, 1.0, said(9));
    let mut served_at = Vec::new();
    for second in 1..=240 {
        rig.wait(1.0);
        let lease = rig.ask(intent("a", pool, 1.0)).lease_id;
        if !lease.is_empty() {
            served_at.push(second);
            rig.settle(&lease, said(299.min(9 + second * 4)));
        }
    }
    assert!(
        served_at[0] <= 30 && served_at.len() >= 200,
        "{served_at:?}"
    );
}

#[test]
fn a_forecast_goes_stale_without_readings() {
    let mut rig = Rig::new("");
    rig.tell("github", github(100, 50, 3000));
    rig.wait(5.0);
    assert_ne!(rig.pool(CORE).forecast.unwrap().quality(), Quality::Stale);
    rig.wait(400.0);
    assert_eq!(rig.pool(CORE).forecast.unwrap().quality(), Quality::Stale);
}

#[test]
fn polls_alone_can_keep_a_pool_right() {
    let mut rig = Rig::new("");
    rig.poll("github", github(100, 100, 3600));
    assert_eq!(rig.pool(CORE).reset_at, None);
    rig.round_trip(CORE, 30.0, status(200));
    rig.wait(60.0);
    rig.poll("github", github(100, 95, 3600));
    assert_eq!((rig.remaining(CORE), rig.reset_of(CORE)), (95.0, 3600.0));
}

#[test]
fn no_edit_of_the_config_gives_back_what_the_provider_says_is_gone() {
    let declared = |limit: u32| format!("[pools.'github/core']\nlimit = {limit}\nwindow = '1h'");
    for first in [1000, 100] {
        let mut rig = Rig::new(&declared(first));
        rig.round_trip(CORE, 1.0, github(100, 0, 600));
        let unrelated = declared(first) + "\n[identities.a]\nweight = 2";
        for config in [unrelated, declared(2000), String::new(), declared(1000)] {
            rig.reload(&config);
            assert_eq!(
                (rig.pool(CORE).limit, rig.remaining(CORE)),
                (Some(100.0), 0.0)
            );
        }
    }
}

#[test]
fn a_first_refusal_with_an_old_date_is_a_cache_until_the_dates_keep_pace() {
    let lag = 20 * 3600;
    let refusal = |date| github(5000, 0, 3000 - lag).status(403).date(date);
    let mut rig = Rig::new("");
    for _ in 0..3 {
        rig.round_trip(CORE, 1.0, refusal(START - Span::seconds(lag)));
        rig.wait(5.0);
    }
    assert!(rig.errors().is_empty());
    for _ in 0..2 {
        rig.round_trip(CORE, 1.0, refusal(rig.now - Span::seconds(lag)));
        rig.wait(1.0);
    }
    assert_near(rig.reset_of(CORE), 3000.0, 1.0);
}

#[test]
fn a_fresh_reply_replaces_a_first_one_that_a_cache_replayed() {
    let mut rig = Rig::new("");
    let old = github(5000, 3, 3000 - 72_000).date(START - Span::seconds(72_000));
    rig.round_trip(CORE, 1.0, old);
    rig.round_trip(CORE, 1.0, github(5000, 4000, 1000).date(START));
    assert_eq!(rig.remaining(CORE), 4000.0);
}

#[test]
fn a_reply_about_another_credential_says_nothing_of_the_pool() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(5000, 4999, 3600));
    for (code, left) in [(401, 24), (200, 24), (403, 0)] {
        rig.tell("github", github(60, left, 1000).status(code));
        assert_eq!(
            (rig.pool(CORE).limit, rig.remaining(CORE)),
            (Some(5000.0), 4999.0)
        );
        assert_eq!(rig.wait_for(critical(CORE, 1.0)), 0.0);
    }
}

#[test]
fn only_a_cheap_call_is_a_probe() {
    for code in [200, 403] {
        let mut rig = Rig::new("");
        rig.round_trip(CORE, 1.0, github(5000, 0, 80_000).status(code));
        rig.wait(3601.0);
        let background = |cost| urgent(Urgency::Background, intent("a", CORE, cost));
        assert!(rig.wait_for(background(5000.0)) > 70_000.0);
        assert!(rig.wait_for(critical(CORE, 251.0)) > 70_000.0);
        rig.lease(background(1.0));
        assert!(rig.wait_for(critical(CORE, 1.0)) > 70_000.0);
    }
}

#[test]
fn a_long_call_counts_once_and_only_in_the_window_that_it_arrived_in() {
    let mut rig = Rig::new("");
    rig.round_trip(CORE, 1.0, github(100, 99, 60));
    let long = rig.lease(critical(CORE, 50.0));
    rig.wait(10.0);
    rig.round_trip(CORE, 1.0, github(100, 48, 60));
    assert_eq!(rig.remaining(CORE), 48.0);
    rig.wait(55.0);
    rig.round_trip(CORE, 1.0, github(100, 99, 120));
    assert_eq!(rig.remaining(CORE), 99.0);
    rig.settle(&long, status(200).cost(CORE, 10.0));
    assert_eq!(rig.remaining(CORE), 99.0);
}

#[test]
fn a_long_calls_reset_counts_from_when_it_arrived() {
    let mut rig = Rig::new("[providers.acme]\nwindow = '1m'");
    let said = |left, seconds: u32| github(100, left, 0).header("x-ratelimit-reset", seconds);
    rig.round_trip("acme/requests", 1.0, said(20, 60));
    let slow = rig.lease(critical("acme/requests", 1.0));
    rig.wait(90.0);
    rig.settle(&slow, said(19, 59));
    assert_eq!(rig.remaining("acme/requests"), 100.0);
}

#[test]
fn a_call_that_costs_more_than_its_estimate_is_not_outside_usage() {
    let (mut rig, pool) = (Rig::new(""), "anthropic/m/input_tokens");
    let said = |left: u32| {
        let said = status(200).header("anthropic-ratelimit-input-tokens-limit", 60_000);
        said.header("anthropic-ratelimit-input-tokens-remaining", left)
    };
    rig.round_trip(pool, 100.0, said(59_900));
    let large = rig.lease(critical(pool, 1000.0));
    rig.round_trip(pool, 100.0, said(39_800));
    rig.settle(&large, said(39_900).cost(pool, 20_000.0));
    assert_near(rig.remaining(pool), 39_800.0, 10.0);
    assert_eq!(rig.outside(pool), 0.0);
}

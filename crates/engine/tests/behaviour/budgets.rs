//! Operators' own limits on identities and scopes.

use forepace_proto::{AskRequest, Urgency, Verdict};

use crate::{
    crowd::{POOL, burst, pool, wait_of},
    rig::{Rig, critical, intent, urgent},
};

fn with_budget(keys: &str) -> Rig {
    Rig::new(&pool(
        1_000_000,
        "1h",
        &format!("[pools.'acme/tokens']\nlimit = 1e9\nwindow = '1h'\n[[budgets]]\n{keys}"),
    ))
}

#[test]
fn a_scope_shares_its_budget_with_the_scopes_under_it() {
    let mut rig = with_budget("pool = 'acme/requests'\nscope = 'org:*'\nlimit = 5\nwindow = '1m'");
    let mut approved = |scope: &str| {
        burst(
            &mut rig,
            &AskRequest {
                scope: scope.into(),
                ..intent("a", POOL, 1.0)
            },
            3,
        )
    };
    assert_eq!(
        ["org:x/repo:web", "org:x/repo:api", "org:x"].map(&mut approved),
        [3, 2, 0]
    );
    assert_eq!(
        ["org:xy", "team:x", "team:x", ""].map(&mut approved),
        [3; 4]
    );
}

#[test]
fn money_is_counted_across_pools_and_corrected_by_reports() {
    let prices = "prices = { 'acme/requests' = 0.01, 'acme/tokens' = 0.000003 }";
    let mut rig = with_budget(&format!(
        "{prices}\nunit = 'USD'\nidentity = 'a'\nlimit = 1\nwindow = 'day'"
    ));
    let mut call = intent("a", "acme/tokens", 200_000.0);
    call.costs.insert(POOL.into(), 1.0);
    let lease = rig.lease(call.clone());
    let refusal = rig.ask(call.clone());
    assert!(
        refusal
            .reason
            .contains("USD budget of \"a\" has 0.39 of 1 left"),
        "{}",
        refusal.reason
    );
    rig.report(&lease, &[("acme/tokens", 100_000.0)]);
    rig.lease(call);
    assert_eq!(
        rig.ask(intent("a", "acme/tokens", 400_000.0)).verdict(),
        Verdict::Deny
    );
}

#[test]
fn calendar_budgets_return_at_local_midnight() {
    // The clock starts at 03:00 on 15 January in New York.
    for (window, hours) in [("day", 21.0), ("month", 21.0 + 16.0 * 24.0)] {
        let keys =
            format!("pool = 'acme/requests'\nidentity = '*'\nlimit = 1\nwindow = '{window}'");
        let mut rig = with_budget(&format!("{keys}\ntime_zone = 'America/New_York'"));
        rig.spend(critical(POOL, 1.0));
        let wait = wait_of(&rig.ask(critical(POOL, 1.0)));
        assert!(
            (0.0..=10.0).contains(&(wait - hours * 3600.0)),
            "{window}: {wait}"
        );
        rig.restart(hours * 3600.0 - 1.0);
        assert_eq!(burst(&mut rig, &critical(POOL, 1.0), 2), 0);
        rig.wait(1.0);
        assert_eq!(burst(&mut rig, &critical(POOL, 1.0), 2), 1);
    }
}

#[test]
fn neither_urgency_nor_a_rule_lifts_a_budget() {
    let rule = "[[rules]]\nname = 'all'\nwhen = 'true'\naction = 'approve'";
    let mut rig = with_budget(&format!(
        "pool = 'acme/*'\nidentity = 'ci-*'\nlimit = 2\nwindow = '1m'\n{rule}"
    ));
    for (identity, expected) in [("ci-1", 2), ("ci-2", 2), ("person", 5)] {
        assert_eq!(
            burst(
                &mut rig,
                &urgent(Urgency::Critical, intent(identity, POOL, 1.0)),
                5
            ),
            expected
        );
    }
}

#[test]
fn those_who_wait_for_one_budget_are_told_different_times() {
    let mut rig = with_budget("pool = 'acme/requests'\nscope = 'org:x'\nlimit = 10\nwindow = '1m'");
    let ask = |n: u32, cost| AskRequest {
        scope: "org:x".into(),
        ..intent(&n.to_string(), POOL, cost)
    };
    rig.spend(ask(0, 10.0));
    let mut waits: Vec<_> = (1..=8).map(|n| wait_of(&rig.ask(ask(n, 1.0)))).collect();
    waits.sort_by(f64::total_cmp);
    assert!(
        waits[0] >= 60.0 && waits[7] <= 66.0 && waits.is_sorted_by(|a, b| b - a > 0.05),
        "{waits:?}"
    );
}

#[test]
fn asks_past_a_budget_are_no_demand_on_the_pool_until_they_are_served() {
    let mut rig = with_budget("pool = 'acme/requests'\nidentity = 'ci'\nlimit = 50\nwindow = '1m'");
    let ask = |n: u32| AskRequest {
        request_id: n.to_string(),
        ..intent("ci", POOL, 50.0)
    };
    let burn_rate = |rig: &mut Rig| {
        rig.wait(5.0);
        rig.pool(POOL).forecast.unwrap().burn_rate.unwrap().mean
    };
    rig.spend(ask(0));
    let before = burn_rate(&mut rig);
    for n in 1..100 {
        assert_eq!(rig.ask(ask(n)).verdict(), Verdict::Throttle);
    }
    assert!(burn_rate(&mut rig) <= before);
    rig.wait(50.0);
    rig.lease(ask(1));
    assert!(burn_rate(&mut rig) > 2.0 * before);
}

#[test]
fn an_edit_does_not_refill_a_budget() {
    let config = |keys: &str| {
        let tokens = "[pools.'acme/tokens']\nlimit = 1e9\nwindow = '1h'";
        pool(
            1000,
            "1h",
            &format!("{tokens}\n[[budgets]]\nlimit = 5\n{keys}"),
        )
    };
    let own = "identity = 'a'\nwindow = '1h'";
    for (before, after) in [
        (
            format!("{own}\nprices = {{ 'acme/requests' = 1 }}"),
            format!("{own}\nprices = {{ 'acme/requests' = 2, 'acme/tokens' = 1 }}"),
        ),
        (
            format!("{own}\npool = 'acme/requests'"),
            format!("{own}\npool = 'acme/requests'\nunit = 'calls'"),
        ),
        (
            format!("name = 'n'\n{own}\npool = 'acme/requests'"),
            "name = 'n'\nidentity = 'a*'\nwindow = '2h'\npool = 'acme/*'".into(),
        ),
    ] {
        let mut rig = Rig::new(&config(&before));
        rig.spend(critical(POOL, 5.0));
        rig.reload(&config(&after));
        assert_eq!(burst(&mut rig, &critical(POOL, 1.0), 1), 0, "{after}");
    }
}

#[test]
fn what_a_named_budget_has_spent_does_not_become_slots() {
    let config = |keys: &str| {
        let budget = "[[budgets]]\nname = 'n'\npool = 'acme/requests'\nidentity = '*'";
        pool(1000, "1h", &format!("{budget}\n{keys}"))
    };
    let mut rig = Rig::new(&config("limit = 100\nwindow = '1h'"));
    rig.spend(critical(POOL, 10.0));
    rig.reload(&config("limit = 4\nkind = 'concurrency'"));
    rig.lease(critical(POOL, 4.0));
}

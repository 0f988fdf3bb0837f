//! The provider, the jobs and the rival strategies, on cases whose answers can be worked out by hand.

use forepace_sim::{
    simulate::{Report, SHIPPED, Scenario, Score, Strategy, Traces, simulate},
    trace::{Row, Trace},
};

#[cfg(test)]
fn score(strategy: Strategy, windows: u32, provider: &str, agents: &str) -> Score {
    let toml = format!(
        "windows = {windows}\nprovider = {{ window = '1m', {provider} }}\nagents = [{agents}]"
    );
    let scenario = Scenario::parse(&toml).unwrap();
    let mut report = simulate(&scenario, Traces::new(), &[strategy]).unwrap();
    report.strategies.remove(&strategy).unwrap()
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} is not {expected}"
    );
}

#[test]
fn job_delay_counts_from_the_jobs_arrival_and_includes_calls_that_never_began() {
    // Ten calls go at once, ten after a window, and twenty are left when the second window ends.
    let job = "{ name = 'job', workers = 10, batch = 40 }";
    let delay = score(Strategy::Clairvoyant, 2, "limit = 10", job).job_delay;
    assert_near(delay.unwrap(), (10.0 + 20.0 * 2.0) / 40.0, 0.01);
}

#[test]
fn the_steep_reserve_lets_nothing_through_until_half_the_window_is_gone() {
    // Half the limit is released evenly from 50% to 75% of the window, or from 0% to 50%.
    let job = "{ name = 'job', workers = 8, batch = 50 }";
    let delay = |strategy| score(strategy, 1, "limit = 100", job).job_delay.unwrap();
    assert_near(delay(Strategy::SteepReserve), 0.625, 0.01);
    assert_near(delay(Strategy::LinearReserve), 0.25, 0.01);
}

#[test]
fn the_clairvoyant_hold_keeps_urgent_work_whole_and_lends_the_rest() {
    let agents = "{ name = 'users', urgency = 'high', calls_per_window = 30, cost = [1, 10] },
                  { name = 'backlog', workers = 4 }";
    for kind in ["fixed", "rolling", "bucket"] {
        let provider = format!("limit = 400, kind = '{kind}', latency = '10ms'");
        let score = score(Strategy::Clairvoyant, 10, &provider, agents);
        let wait = score.urgent.as_ref().unwrap().wait_p99_seconds;
        assert!(score.used > 0.95 && wait < 1.0, "{kind}: {score:?}");
    }
}

#[test]
fn an_unaligned_window_opens_on_first_use() {
    let agent = "{ name = 'a', workers = 1, batch = 2, from = '45s' }";
    for (aligned, wait) in [(true, 15.0), (false, 60.0)] {
        let provider = format!("limit = 1, aligned = {aligned}");
        let score = score(Strategy::FirstCome, 3, &provider, agent);
        assert_near(score.agents["a"].wait_p99_seconds, wait, 1.5);
        assert_eq!(score.agents["a"].late, Some(0.5));
    }
}

#[test]
fn the_tightest_pool_binds_whether_it_is_declared_or_learned() {
    for told in [
        "declared = true",
        "declared = false, dialect = 'ietf'",
        "declared = false, dialect = 'OpenAI', kind = 'bucket'",
    ] {
        let provider = format!(
            "pool = 'acme/tokens', limit = 100_000, {told}, \
             other_pools = [{{ pool = 'acme/requests', limit = 100 }}]"
        );
        let agent = "{ name = 'a', workers = 2, cost = 100 }";
        assert!(score(Strategy::FirstCome, 5, &provider, agent).refused > 0);
        let governed = score(Strategy::Forepace, 5, &provider, agent);
        assert_eq!(governed.refused, 0, "{told}");
        assert_near(governed.used, 0.105, 0.02);
    }
}

#[test]
fn a_long_call_keeps_its_slot_until_it_ends() {
    // The calls outlast a lease, so the governor is right only if they are renewed.
    let provider =
        "limit = 100, other_pools = [{ pool = 'acme/slots', limit = 2, kind = 'concurrency' }]";
    let agent = "{ name = 'a', workers = 5, duration = '150s', max_wait = '10m' }";
    assert!(score(Strategy::FirstCome, 9, provider, agent).refused > 0);
    let governed = score(Strategy::Forepace, 9, provider, agent);
    assert_eq!((governed.refused, governed.used), (0, 8.0 / 900.0));
}

#[test]
fn providers_differ_in_what_they_charge_for_a_wrong_estimate() {
    let agent = "{ name = 'a', workers = 1, cost = 10, estimate = 4, duration = '1s' }";
    // The last call of each is the one that still waits when the window ends.
    for (charges, served) in [("cost", 10), ("estimate", 2), ("corrected", 7)] {
        let provider = format!("limit = 100, charges = '{charges}'");
        let score = score(Strategy::FirstCome, 1, &provider, agent);
        assert_eq!(score.agents["a"].calls, served + 1, "{charges}");
    }
}

#[cfg(test)]
fn mixed(headroom: f64) -> Report {
    let (_, toml) = SHIPPED.iter().find(|(name, _)| *name == "mixed").unwrap();
    let mut scenario = Scenario::parse(toml).unwrap();
    scenario.provider.headroom = headroom;
    // Ten calls of 100 in each of 400 windows of five hours.
    let rows = (0..=4000).map(|call| Row {
        seconds: f64::from(call) * 1800.0 + 1.0,
        identity: 0,
        cost: 100.0,
    });
    let trace = Trace {
        rows: rows.collect(),
        identities: vec!["web".into()],
    };
    let traces = [("trace.csv".into(), trace)].into();
    simulate(&scenario, traces, &[Strategy::Clairvoyant]).unwrap()
}

#[test]
fn mixed_jobs_take_three_tenths_of_the_spare_quota() {
    let report = mixed(4.0);
    assert_eq!(report.limit, 4000.0);
    let score = &report.strategies[&Strategy::Clairvoyant];
    assert_near(score.agents["jobs"].used, 0.3 * 0.75, 0.03);
    assert_eq!(score.urgent.as_ref().unwrap().late, Some(0.0));
    assert!(report.expectations.is_empty());
}

//! When a budget will run out, and what that means for rules and for pools.

use forepace_engine::{Span, Time};
use forepace_proto::{AskRequest, ForecastComputed, State, Urgency, Verdict};

use rand::{RngExt, SeedableRng};

use super::{PRICES, daily, worth};
use crate::rig::{Rig, intent, urgent};

/// Pays so much at even steps.
fn keep_paying(rig: &mut Rig, money: f64, every_seconds: f64, calls: usize) {
    for _ in 0..calls {
        let scope = "team:search/job:1".into();
        let lease = rig.lease(AskRequest {
            scope,
            ..worth(money * 2.0)
        });
        rig.pay(&lease, money);
        rig.wait(every_seconds);
    }
}

#[test]
fn a_months_budget_names_the_day() {
    let budget = "[[budgets]]\nscope = 'team:*'\nmoney = 500\nwindow = 'month'";
    let mut rig = Rig::new(&format!("{PRICES}{budget}"));
    // 60 a day from 08:00 on the 15th comes to 500 at 16:00 on the 23rd.
    keep_paying(&mut rig, 2.5, 3600.0, 72);
    let text = rig.holder().forecast_text;
    assert!(
        text.starts_with("team:search reaches 500 USD on the 2"),
        "{text}"
    );
    let days: Vec<u32> = (text.split(|c: char| !c.is_ascii_digit()))
        .filter_map(|number| number.parse().ok().filter(|day| *day < 32))
        .collect();
    assert!(
        (23..=24).contains(&days[0]) && (19..23).contains(&days[1]),
        "{text}"
    );
    assert_eq!(rig.holder().forecast.unwrap().scope_id, "team:search");

    // After a week of silence, what is left will last.
    rig.wait(7.0 * 86_400.0);
    assert_eq!(rig.holder().forecast_text, "");
}

/// Calls of uneven cost come at random, at a pace that spends the budget in about 20 days. `pace`
/// scales that by the hour. For a forecast every six hours of the second week, this gives how many
/// days it was out, and whether its interval held the outcome.
fn outcomes(seed: u64, pace: fn(u32) -> f64) -> Vec<(f64, bool)> {
    let mut rig = Rig::new(&format!("{PRICES}[[budgets]]\nmoney = 500\nwindow = '30d'"));
    let (mut random, mut forecasts) = (rand_pcg::Pcg64::seed_from_u64(seed), Vec::new());
    for step in 0..30 * 24 * 12 {
        let hour = step / 12;
        if (7 * 24..14 * 24).contains(&hour) && step % 72 == 0 {
            rig.wait(2.0);
            forecasts.extend(rig.holder().forecast);
        }
        if random.random_bool(pace(hour) / 6.0) {
            let answer = rig.spend(worth(random.random_range(0.05..1.0)));
            if answer.verdict() != Verdict::Approve {
                break;
            }
        }
        rig.now = rig.now + Span::seconds(300);
    }
    let judge = |forecast: ForecastComputed| {
        let outcome = (rig.now - Time::from(forecast.as_of_ts.unwrap())).as_seconds();
        let eta = forecast.etas[0];
        let [lower, median, upper] = [
            eta.lower_seconds,
            forecast.tte.unwrap().p50_seconds,
            eta.upper_seconds,
        ];
        let interval = lower.unwrap_or(f64::INFINITY)..upper.unwrap_or(f64::INFINITY);
        (
            (median.unwrap() - outcome).abs() / 86_400.0,
            interval.contains(&outcome),
        )
    };
    forecasts.into_iter().map(judge).collect()
}

#[test]
#[ignore = "it gives the figures in docs/money.md"]
fn the_day_is_foreseen_within_its_interval() {
    let office_hours = |hour| f64::from(hour % 24 < 8 && hour / 24 % 7 < 5) * 4.2;
    for (name, pace) in [
        ("steady", (|_| 1.0) as fn(u32) -> f64),
        ("office hours", office_hours),
    ] {
        let mut all = Vec::from_iter((0..10).flat_map(|seed| outcomes(seed, pace)));
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (held, count) = (all.iter().filter(|one| one.1).count(), all.len());
        let (median, worst) = (all[count / 2].0, all[count - 1].0);
        println!("{name}: {held} of {count} inside; out by {median:.1} days, {worst:.1} at worst");
        assert!(held * 10 >= count * 8, "{name}: {held} of {count}");
    }
}

#[test]
fn a_budget_that_will_last_is_green_however_much_its_calls_reserve() {
    let mut rig = Rig::new(&daily(100.0));
    keep_paying(&mut rig, 0.01, 60.0, 60);
    rig.lease(worth(90.0));
    rig.wait(5.0);
    let holder = rig.holder();
    assert_eq!(
        (holder.forecast.unwrap().state(), &*holder.forecast_text),
        (State::Green, "")
    );
}

#[test]
fn rules_read_the_tightest_budget() {
    let loose = "[[budgets]]\nmoney = 1000\nwindow = 'day'\n";
    for (when, calls) in [
        ("budget.utilization >= 0.5", 50..=50),
        ("budget.risk > 0.9", 2..=20),
    ] {
        let rule = format!("[[rules]]\nname = 'thrift'\nwhen = '{when}'\naction = 'deny'");
        let mut rig = Rig::new(&format!("{}{loose}{rule}", daily(1.0)));
        let served = (0..100).take_while(|_| {
            rig.wait(60.0);
            rig.spend(worth(0.01)).rule != "thrift"
        });
        let served = served.count();
        assert!(calls.contains(&served), "{when}: {served}");
        assert_eq!(
            rig.ask(intent("a", "github/core", 1.0)).verdict(),
            Verdict::Approve
        );
    }
}

/// One caller takes 1,000 tokens a second, at which the pool would last for a quarter of its hour.
fn risk_and_hold(budget: &str) -> (f64, f64) {
    let pool = "[pools.'openai/big/tokens']\nlimit = 9e5\nwindow = '1h'\n";
    let mut rig = Rig::new(&format!("{PRICES}{pool}{budget}"));
    for _ in 0..60 {
        let lease = rig.lease(urgent(Urgency::High, worth(0.01)));
        rig.pay(&lease, 0.01);
        rig.wait(1.0);
    }
    let forecast = rig.pool("openai/big/tokens").forecast.unwrap();
    assert_eq!((forecast.limit, forecast.remaining), (9e5, 8.4e5));
    (
        forecast.risk.unwrap().probability_exhaustion_before_reset,
        forecast.demand[0].need,
    )
}

#[test]
fn a_pools_forecast_leaves_out_what_a_budget_will_stop() {
    let budget = |keys: &str| risk_and_hold(&format!("[[budgets]]\nwindow = 'day'\n{keys}"));
    let free = risk_and_hold("");
    assert!(free.0 > 0.9, "{free:?}");
    for keys in [
        "money = 1",
        "money = 1\nidentity = '*'",
        "pool = 'openai/*/tokens'\nlimit = 1e5",
    ] {
        let (risk, need) = budget(keys);
        assert!(
            risk < 0.05 && need < free.1 / 2.0,
            "{keys}: {risk}, {need}, {free:?}"
        );
    }
    // These stop somebody else, or too late.
    for keys in ["money = 1\nidentity = 'b'", "money = 20"] {
        let (risk, need) = budget(keys);
        assert!(risk > 0.9 && need > free.1 * 0.99, "{keys}: {risk}, {need}");
    }
}

//! The backtest's protocol, and the models' standing on synthetic traffic.

#![allow(clippy::unwrap_used, reason = "a test's helpers fail by panicking too")]

use forepace_forecast::Model;
use forepace_sim::backtest::{Plan, Run, Settings};
use forepace_sim::trace::{Row, Trace};
use rand::{RngExt, SeedableRng};
use rand_distr::{Gamma, Poisson, StandardNormal};
use rand_pcg::Pcg64Mcg;

const STEP: f64 = 300.0;
const SETTINGS: Settings = Settings {
    window_seconds: 60.0 * STEP,
    step_seconds: STEP,
    limit: None,
    skip: 20,
    paths: 200,
};

fn trace(rows: impl Iterator<Item = (f64, f64)>) -> Trace {
    Trace {
        rows: rows
            .map(|(seconds, cost)| Row {
                seconds,
                identity: 0,
                cost,
            })
            .collect(),
        identities: vec!["all".to_owned()],
    }
}

/// Calls at random times, with `rate` giving the mean for each step from its number and the last.
fn traffic(seed: u64, windows: u32, rate: impl Fn(u32, f64, &mut Pcg64Mcg) -> f64) -> Trace {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut mean = 100.0;
    trace((0..60 * windows).map(|step| {
        mean = rate(step, mean, &mut random);
        let calls = Poisson::new(mean).map_or(0.0, |calls| random.sample(calls));
        (f64::from(step + 1) * STEP, calls)
    }))
}

fn bursts(_: u32, last: f64, random: &mut Pcg64Mcg) -> f64 {
    match (last > 0.0, random.random::<f64>()) {
        (true, ..0.1) => 0.0,
        (false, ..0.03) => random.random_range(20.0..200.0),
        _ => last,
    }
}

fn run(trace: &Trace, settings: Settings, model: Model) -> Run {
    Plan::new(trace, settings).unwrap().run(model, || {})
}

/// The pinball loss of `adaptive` over that of `gamma`.
fn standing(rate: impl Fn(u32, f64, &mut Pcg64Mcg) -> f64) -> f64 {
    let trace = traffic(7, 90, rate);
    let loss = |model| run(&trace, SETTINGS, model).scores.pinball;
    loss(Model::Adaptive) / loss(Model::Gamma)
}

#[test]
fn a_row_counts_in_the_first_snapshot_at_or_after_it() {
    let rows = [
        (0.0, 1.0),
        (10.0, 2.0),
        (10.001, 4.0),
        (20.0, 8.0),
        (35.0, 30.0),
        (41.0, 99.0),
    ];
    let settings = Settings {
        window_seconds: 20.0,
        step_seconds: 10.0,
        skip: 0,
        ..SETTINGS
    };
    let plan = Plan::new(&trace(rows.into_iter()), settings).unwrap();
    assert_eq!(
        plan.windows().collect::<Vec<_>>(),
        [[3.0, 12.0], [0.0, 30.0]]
    );
    assert_eq!(plan.limit, 15.0 + 0.7 * 15.0);
}

#[test]
fn scores_follow_their_definitions() {
    // Nothing comes until each window's last step, so the first window is forecast to stay at 0.
    let settings = Settings {
        limit: Some(4.0),
        skip: 0,
        ..SETTINGS
    };
    let scores = run(
        &trace([(60.0 * STEP, 8.0)].into_iter()),
        settings,
        Model::Gamma,
    )
    .scores;
    assert!((scores.pinball - 0.5 * 8.0 / 4.0).abs() < 1e-12);
    assert_eq!(
        (scores.coverage80, scores.above_p90, scores.above_p99),
        (0.0, 1.0, 1.0)
    );
    assert_eq!((scores.brier, scores.forecasts), (Some(1.0), 9));
}

#[test]
fn the_future_changes_no_earlier_forecast() {
    let whole = traffic(1, 40, bursts);
    // The future is cut off in the middle of a window, whose second half becomes silent.
    let mut cut = whole.clone();
    cut.rows.truncate(30 * 60);
    cut.rows[29 * 60 + 30..]
        .iter_mut()
        .for_each(|row| row.cost = 0.0);
    let settings = Settings {
        limit: Some(2000.0),
        skip: 0,
        ..SETTINGS
    };
    for &model in Model::ALL {
        let [whole, cut] = [&whole, &cut].map(|trace| {
            let predictions = run(trace, settings, model).predictions.into_iter();
            let earlier = predictions.filter(|each| each.seconds <= 29.5 * 60.0 * STEP);
            earlier
                .map(|each| (each.quantiles, each.risk))
                .collect::<Vec<_>>()
        });
        assert_eq!(whole.len(), 29 * 9 + 5);
        assert_eq!(whole, cut, "{model:?}");
    }
}

#[test]
fn adaptive_beats_gamma_on_smooth_traffic() {
    let daily = |step| 1.0 + 0.6 * (f64::from(step) * std::f64::consts::TAU / 288.0).sin();
    for (name, standing) in [
        ("steady", standing(|_, _, _| 100.0)),
        ("daily", standing(|step, _, _| 100.0 * daily(step))),
        (
            "growing",
            standing(|step, _, _| 100.0 + f64::from(step) / 10.0),
        ),
        (
            "tripled",
            standing(|step, _, _| if step < 3333 { 100.0 } else { 300.0 }),
        ),
        (
            "drifting",
            standing(|_, last, random| {
                last * (0.01 * random.sample::<f64, _>(StandardNormal)).exp()
            }),
        ),
    ] {
        assert!(standing < 1.0, "{name}: {standing}");
    }
}

#[test]
fn adaptive_beats_gamma_on_bursty_traffic() {
    let rates = Gamma::new(3.0, 10.0).unwrap();
    for (name, standing) in [
        ("bursts", standing(bursts)),
        (
            "scheduled",
            standing(|step, _, _| if step % 60 == 45 { 900.0 } else { 10.0 }),
        ),
        (
            "a rate for each window",
            standing(|step, last, random| {
                if step % 60 == 0 {
                    random.sample(rates)
                } else {
                    last
                }
            }),
        ),
    ] {
        assert!(standing < 1.0, "{name}: {standing}");
    }
}

#[test]
fn adaptive_ties_with_gamma_where_there_is_nothing_to_learn() {
    // With rare independent calls the best forecast is the long-run mean, which is gamma's prior.
    let standing = standing(|_, _, _| 0.1);
    assert!(standing < 1.01, "{standing}");
}

#[test]
fn a_constant_rate_is_forecast_exactly() {
    let trace = trace((1..=60 * 30).map(|step| (f64::from(step) * STEP, 5.0)));
    for model in [Model::Adaptive, Model::Gamma] {
        let scores = run(&trace, SETTINGS, model).scores;
        assert!(
            scores.pinball < 1e-3 && scores.coverage80 == 1.0,
            "{model:?}: {scores:?}"
        );
    }
}

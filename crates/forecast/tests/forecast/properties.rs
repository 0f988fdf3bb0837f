//! What holds for any history and any question.

use forepace_forecast::{Fit, Forecast, Model, Question, Regime, Tracker, forecast};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::{LIMIT, WINDOW, ask, question, seasoned};

#[derive(Clone, Debug)]
enum Call {
    Record(f64),
    RecordOver(f64, f64),
    Open(f64),
    Close,
    Restart,
}

fn config() -> Config {
    Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Mostly from `usual`, and otherwise anything that an `f64` can be.
fn wild(usual: std::ops::Range<f64>) -> impl Strategy<Value = f64> {
    let edges = [
        0.0,
        -0.0,
        -1.0,
        1e-300,
        1e-12,
        1e17,
        f64::MAX,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::NAN,
    ];
    prop_oneof![30 => usual, 2 => prop::sample::select(edges.to_vec()), 1 => any::<f64>()]
}

/// Calls, each with the seconds since the last.
fn calls() -> impl Strategy<Value = Vec<(f64, Call)>> {
    let call = prop_oneof![
        10 => wild(-20.0..200.0).prop_map(Call::Record),
        3 => (wild(0.0..900.0), wild(0.0..200.0)).prop_map(|(span, amount)| Call::RecordOver(span, amount)),
        2 => wild(0.0..700.0).prop_map(Call::Open),
        1 => Just(Call::Close),
        1 => Just(Call::Restart),
    ];
    prop::collection::vec(
        (prop_oneof![5 => -10.0..300.0, 1 => wild(0.0..3000.0)], call),
        0..80,
    )
}

fn play(mut tracker: Tracker, calls: &[(f64, Call)]) -> (Tracker, f64) {
    let mut now = 0.0;
    for (gap, call) in calls {
        let at = now + gap;
        match *call {
            Call::Record(amount) => tracker.record(at, amount),
            Call::RecordOver(span, amount) => tracker.record_over(at - span, at, amount),
            Call::Open(seconds) => tracker.open_window(at, at + seconds),
            Call::Close => tracker.close_window(at),
            Call::Restart => tracker.restart(at),
        }
        now = if at.abs() < 1e9 { at } else { now };
    }
    (tracker, now)
}

prop_compose! {
    fn questions()(
        now in wild(0.0..300.0),
        limit in wild(1.0..2000.0),
        remaining in wild(-100.0..2000.0),
        regime in prop_oneof![
            prop::option::weighted(0.9, wild(0.0..700.0)).prop_map(|seconds_to_reset| Regime::Fixed { seconds_to_reset }),
            wild(0.0..5.0).prop_map(|per_second| Regime::Refilling { per_second }),
        ],
        model in prop::sample::select(Model::ALL),
        thresholds in prop::collection::vec(prop_oneof![Just(1.0), wild(0.0..1.5)], 0..3),
        data_age_seconds in prop::option::of(wild(0.0..900.0)),
        degraded in any::<bool>(),
        need_quantile in wild(0.5..1.0),
        paths in 0..200usize,
        fan_points in 0..5usize,
    ) -> Question {
        let mut question = Question::new(now, limit, remaining, regime);
        question.model = model;
        question.thresholds = thresholds;
        question.data_age_seconds = data_age_seconds;
        question.degraded = degraded;
        question.need_quantile = need_quantile;
        question.paths = paths;
        question.fan_points = fan_points;
        question
    }
}

fn assert_sound(answer: &Forecast) {
    let text = format!("{answer:?}");
    assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
    assert!(
        (0.0..=1.0).contains(&answer.risk) && answer.need >= 0.0,
        "{text}"
    );
    assert!(
        answer.burn_rate.mean >= 0.0 && answer.burn_rate.variance >= 0.0,
        "{text}"
    );
    let rises = |times: [Option<f64>; 3]| {
        let times = times.map(|time| time.unwrap_or(f64::INFINITY));
        times[0] >= 0.0 && times.is_sorted()
    };
    assert!(
        rises([answer.tte.p99, answer.tte.p90, answer.tte.p50]),
        "{text}"
    );
    for eta in &answer.etas {
        assert!(
            rises([eta.lower_seconds, eta.median_seconds, eta.upper_seconds]),
            "{text}"
        );
        assert!((0.0..=1.0).contains(&eta.p_never), "{text}");
    }
    if let Some(projection) = &answer.projection {
        assert!(projection.lower <= projection.upper, "{text}");
        let fan = &projection.fan;
        assert!(
            fan.iter()
                .all(|band| [band.lower, band.median, band.upper].is_sorted()),
            "{text}"
        );
        assert!(fan.is_sorted_by_key(|band| band.upper), "{text}");
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn any_input_gives_a_sound_and_repeatable_forecast(
        window in wild(300.0..900.0),
        calls in calls(),
        mut question in questions(),
    ) {
        let (tracker, now) = play(Tracker::new(window, 0.0), &calls);
        question.now += now;
        let answer = ask(&tracker, &question);
        assert_sound(&answer);

        // JSON has no NaN or infinity, so coming back equal shows that the state has none.
        let stored: Tracker = serde_json::from_str(&serde_json::to_string(&tracker).unwrap()).unwrap();
        prop_assert_eq!(&stored, &tracker);
        prop_assert_eq!(ask(&stored, &question), answer);
    }

    #[test]
    fn a_fit_from_another_tracker_does_no_harm(calls in calls(), question in questions()) {
        let fit = Fit::new(&seasoned(9), question.model, LIMIT, 9.0 * WINDOW);
        assert_sound(&forecast(&play(Tracker::new(WINDOW, 0.0), &calls).0, &fit, &question));
    }

    #[test]
    fn risk_does_not_fall_as_usage_rises(
        calls in calls(),
        mut question in questions(),
        remaining in 0.0..2000.0,
        used in 0.0..500.0,
    ) {
        let (tracker, now) = play(Tracker::new(WINDOW, 0.0), &calls);
        question.now += now;
        let mut risk = |remaining| {
            question.remaining = remaining;
            ask(&tracker, &question).risk
        };
        prop_assert!(risk(remaining - used) >= risk(remaining));
    }

    #[test]
    fn risk_and_the_times_tell_one_story(remaining in 0.0..400.0, seconds in 0.0..WINDOW) {
        let answer = ask(&seasoned(3), &question(3.0 * WINDOW + seconds, remaining));
        let runs_out = |tte: Option<f64>| tte.is_some_and(|tte| Some(tte) <= answer.ttr_seconds);
        prop_assert_eq!(runs_out(answer.tte.p50), answer.risk > 0.5);
        prop_assert_eq!(runs_out(answer.tte.p90), answer.risk > 0.1);
        prop_assert_eq!(runs_out(answer.tte.p99), answer.risk > 0.01);
    }
}

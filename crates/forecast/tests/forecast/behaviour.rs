//! What the forecasts say in situations that a governor meets.

use forepace_forecast::{
    Confidence, Fit, Model, Quality, Question, Regime, State, Tracker, forecast,
};

use crate::support::{LIMIT, WINDOW, ask, assert_within, question, seasoned, steady};

fn with_model(model: Model, mut question: Question) -> Question {
    question.model = model;
    question
}

#[test]
fn a_flat_out_caller_is_red_whatever_the_history() {
    for windows in [0, 1, 3, 30] {
        for seconds in [0.1, 1.0, 10.0, 100.0] {
            let (mut tracker, start) = (seasoned(windows), f64::from(windows) * WINDOW);
            steady(&mut tracker, start, seconds, 500);
            let answer = ask(&tracker, &question(start + seconds, 500.0));
            assert!(
                answer.risk > 0.9,
                "{windows} windows, {seconds} s: {answer:?}"
            );
            assert_eq!(answer.state, State::Red);
            assert!(answer.safety_margin_seconds.unwrap() < 0.0);
        }
    }
}

#[test]
fn a_flat_out_caller_of_a_small_limit_is_red() {
    for seconds in [0.1, 100.0] {
        let mut tracker = Tracker::without_history(WINDOW, 0.0);
        steady(&mut tracker, 0.0, seconds, 10);
        let mut question = question(seconds, 10.0);
        question.limit = 20.0;
        assert_eq!(ask(&tracker, &question).state, State::Red, "{seconds} s");
    }
}

#[test]
fn the_first_few_calls_are_green() {
    for (calls, cost) in [(1, 1.0), (1, 100.0), (3, 1.0), (10, 1.0)] {
        let mut tracker = seasoned(0);
        for call in 0..calls {
            tracker.record(f64::from(call) * 0.001, cost);
        }
        let answer = ask(&tracker, &question(0.01, LIMIT - f64::from(calls) * cost));
        assert_eq!(answer.state, State::Green, "{calls} of {cost}: {answer:?}");
        assert_eq!(
            (answer.quality, answer.projection),
            (Quality::Learning, None)
        );
        assert!(answer.need >= cost);
    }
}

#[test]
fn a_steady_caller_gets_its_rate_and_its_time_within_seconds() {
    for &model in Model::ALL {
        let mut tracker = seasoned(0);
        steady(&mut tracker, 0.0, 3.0, 30);
        let answer = ask(&tracker, &with_model(model, question(3.0, 970.0)));
        assert_within(answer.burn_rate.mean, 9.5..11.0);
        assert_within(answer.tte.p50.unwrap(), 85.0..115.0);
    }
}

#[test]
fn no_demand_means_no_need_and_no_exhaustion() {
    for &model in Model::ALL {
        let mut tracker = seasoned(0);
        for window in 1..30 {
            tracker.open_window(f64::from(window) * WINDOW, f64::from(window + 1) * WINDOW);
        }
        let answer = ask(&tracker, &with_model(model, question(29.5 * WINDOW, 1.0)));
        assert_eq!((answer.need, answer.risk, answer.tte.p99), (0.0, 0.0, None));
    }
}

#[test]
fn a_spent_limit_has_no_time_left() {
    for &model in Model::ALL {
        let answer = ask(&seasoned(10), &with_model(model, question(6100.0, -200.0)));
        assert_eq!((answer.risk, answer.tte.p50), (1.0, Some(0.0)));
        assert!(answer.projection.unwrap().lower >= 1.2);
    }
}

#[test]
fn each_model_runs_once_it_has_the_history() {
    for (windows, model, has_projection) in [
        (1, Model::Gamma, false),
        (2, Model::Gamma, true),
        (7, Model::Gamma, true),
        (8, Model::Adaptive, true),
    ] {
        let answer = ask(
            &seasoned(windows),
            &question(f64::from(windows) * WINDOW, LIMIT),
        );
        assert_eq!(
            (answer.model, answer.projection.is_some()),
            (model, has_projection)
        );
        assert_eq!(answer.quality == Quality::Fresh, has_projection);
        if let Some(projection) = answer.projection {
            assert_within(projection.mean, 0.27..0.33);
        }
    }
}

#[test]
fn confidence_grows_with_windows() {
    let confidence = |windows: u32| {
        let mut tracker = Tracker::new(WINDOW, 0.0);
        steady(
            &mut tracker,
            0.0,
            f64::from(windows) * WINDOW + 1.0,
            windows * 900,
        );
        ask(
            &tracker,
            &question(f64::from(windows) * WINDOW + 1.0, LIMIT),
        )
        .confidence
    };
    assert_eq!(
        [3, 20, 60].map(confidence),
        [Confidence::Low, Confidence::Medium, Confidence::High]
    );
}

#[test]
fn the_rate_decays_in_silence_but_the_need_stays() {
    for windows in [1, 20] {
        let (tracker, start) = (seasoned(windows), f64::from(windows) * WINDOW);
        let rates = [0.0, 60.0, 300.0].map(|later| tracker.burn_rate(start + later).mean);
        assert_within(rates[0], 0.4..0.6);
        assert!(
            rates[1] < 0.7 * rates[0] && rates[2] < 0.3 * rates[1],
            "{rates:?}"
        );
        assert!(ask(&tracker, &question(start + 300.0, LIMIT)).need > 100.0);
    }
}

#[test]
fn bursts_widen_the_times() {
    for model in [Model::Gamma, Model::Ema] {
        let ratio = |burst_seconds| {
            let mut tracker = Tracker::without_history(WINDOW, 0.0);
            for minute in 0..20 {
                steady(&mut tracker, f64::from(minute) * 60.0, burst_seconds, 300);
            }
            let tte = ask(&tracker, &with_model(model, question(1200.0, 300.0))).tte;
            tte.p99.unwrap() / tte.p50.unwrap()
        };
        assert!(ratio(1.0) < 0.7 * ratio(60.0), "{model:?}");
    }
}

#[test]
fn old_readings_and_failures_widen_the_spread() {
    for &model in Model::ALL {
        let answer = |age: f64, degraded| {
            let mut question = question(6000.0 + age, LIMIT);
            question.model = model;
            question.data_age_seconds = Some(age);
            question.degraded = degraded;
            ask(&seasoned(10), &question)
        };
        let (fresh, stale, degraded) =
            (answer(0.0, false), answer(310.0, false), answer(0.0, true));
        let qualities = [fresh.quality, stale.quality, degraded.quality];
        assert_eq!(
            qualities,
            [Quality::Fresh, Quality::Stale, Quality::Degraded]
        );
        assert_eq!(stale.burn_rate.mean, fresh.burn_rate.mean);
        for wide in [stale, degraded] {
            assert!(
                wide.tte.p99.unwrap() < 0.85 * fresh.tte.p99.unwrap(),
                "{model:?}"
            );
            assert!(wide.burn_rate.variance > fresh.burn_rate.variance);
        }
    }
}

#[test]
fn with_an_unknown_reset_any_burn_is_a_risk() {
    let regime = Regime::Fixed {
        seconds_to_reset: None,
    };
    let question = Question::new(1800.0, LIMIT, 900.0, regime);
    let answer = ask(&seasoned(3), &question);
    assert_eq!(
        (
            answer.risk,
            answer.ttr_seconds,
            answer.safety_margin_seconds
        ),
        (1.0, None, None)
    );
    assert_eq!(ask(&seasoned(0), &question).risk, 0.0);
}

#[test]
fn a_refilling_limit_runs_out_at_the_net_rate() {
    for &model in Model::ALL {
        let answer = |per_second: u32| {
            let mut tracker = Tracker::new(WINDOW, 0.0);
            steady(&mut tracker, 0.0, 20.0 * WINDOW, per_second * 12_000);
            let regime = Regime::Refilling { per_second: 2.0 };
            ask(
                &tracker,
                &with_model(model, Question::new(20.0 * WINDOW, 1200.0, 600.0, regime)),
            )
        };
        let (light, heavy) = (answer(1), answer(6));
        assert_eq!((light.state, light.tte.p50), (State::Green, None));
        assert_eq!((heavy.state, heavy.ttr_seconds), (State::Red, Some(WINDOW)));
        assert_within(heavy.tte.p50.unwrap(), 130.0..170.0);
        assert!(
            heavy.need > 2300.0 && light.need < 600.0,
            "{} {}",
            heavy.need,
            light.need
        );
    }
}

#[test]
fn a_refilling_limit_needs_room_for_bursts_below_its_refill() {
    let mut tracker = Tracker::new(WINDOW, 0.0);
    for burst in 0..90 {
        steady(&mut tracker, f64::from(burst) * 170.0, 0.1, 50);
    }
    let regime = Regime::Refilling { per_second: 2.0 };
    let answer = ask(&tracker, &Question::new(15_300.0, 1200.0, 1200.0, regime));
    assert_within(answer.need, 50.0..400.0);
}

#[test]
fn a_gauge_in_whole_percents_is_forecast_sensibly() {
    // Readings are five minutes apart, and the gauge heads for `target` percent in each window.
    for window in [5.0 * 3600.0, 168.0 * 3600.0] {
        for (target, windows) in [(40.0, 0), (250.0, 0), (40.0, 3), (40.0, 10)] {
            let mut tracker = Tracker::new(window, 0.0);
            let now = (f64::from(windows) + 0.3) * window;
            let gauge = |at: f64| (target * at / window).floor();
            for reading in 0..(now / 300.0).round() as u32 {
                let (from, to) = (f64::from(reading) * 300.0, f64::from(reading + 1) * 300.0);
                if from % window == 0.0 {
                    tracker.open_window(from, from + window);
                }
                tracker.record_over(from, to, gauge(to) - gauge(from));
            }
            let regime = Regime::Fixed {
                seconds_to_reset: Some(0.7 * window),
            };
            let question = Question::new(now, 100.0, 100.0 - 0.3 * target, regime);
            let answer = ask(&tracker, &question);
            assert_within(answer.burn_rate.mean * window / target, 0.7..1.3);
            assert_eq!(answer.risk > 0.85, target > 100.0, "{answer:?}");
            assert_eq!(answer.risk < 0.15, target < 100.0, "{answer:?}");
        }
    }
}

#[test]
fn the_fan_rises_to_the_projection() {
    let mut question = question(6000.0, LIMIT);
    question.fan_points = 12;
    question.thresholds = vec![0.25, 1.0];
    let answer = ask(&seasoned(10), &question);
    let projection = answer.projection.unwrap();
    let (middle, last) = (projection.fan[5], projection.fan[11]);
    assert_eq!(
        (last.seconds, last.lower, last.upper),
        (WINDOW, projection.lower, projection.upper)
    );
    assert_within(middle.median / last.median, 0.47..0.53);
    assert_within(answer.etas[0].median_seconds.unwrap(), 470.0..530.0);
    assert_eq!(
        (answer.etas[1].p_never, answer.etas[1].median_seconds),
        (1.0, None)
    );
}

#[test]
fn a_fit_outlives_a_change_of_limit() {
    let tracker = seasoned(10);
    for &model in Model::ALL {
        let fit = Fit::new(&tracker, model, LIMIT, 6000.0);
        let mut question = question(6000.0, 3000.0);
        question.model = model;
        question.limit = 3000.0;
        assert!(fit.is_due(&tracker, model, 3000.0, 6000.0));
        assert_within(
            forecast(&tracker, &fit, &question).projection.unwrap().mean,
            0.09..0.11,
        );
    }
}

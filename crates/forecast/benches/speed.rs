//! Times the forecasts against the specification's loop: `cargo bench -p forepace-forecast`.

#[path = "../tests/forecast/reference.rs"]
mod reference;

use std::hint::black_box;
use std::time::Instant;

use forepace_forecast::{Fit, Model, Question, Regime, Tracker, forecast};
use reference::{WEEKLY, WORKED_EXAMPLE};

const PATHS: usize = 500;
const WINDOW: f64 = 18_000.0;

/// Microseconds for one call, from the fastest of many batches, which a busy machine spoils least.
fn time<T>(batch: u32, mut call: impl FnMut(u32) -> T) -> f64 {
    let batches = (0..40).map(|round| {
        let start = Instant::now();
        for index in 0..batch {
            black_box(call(round * batch + index));
        }
        start.elapsed().as_secs_f64() * 1e6 / f64::from(batch)
    });
    batches.fold(f64::INFINITY, f64::min)
}

fn against_the_loop() {
    for (name, scenario) in [
        ("worked example", WORKED_EXAMPLE),
        ("weekly window", WEEKLY),
    ] {
        // Taking turns keeps a change in the machine's load out of the ratio.
        let (mut literal, mut bridged) = (f64::MAX, f64::MAX);
        for _ in 0..5 {
            literal = literal.min(time(1, |seed| {
                let walked = scenario.walk(1.0, PATHS, seed.into());
                (walked.ends, walked.crossings)
            }));
            bridged = bridged.min(time(10, |seed| {
                scenario.readings(1.0, seed.into()).forecast(PATHS)
            }));
        }
        println!(
            "{name:<28}{bridged:>9.1} µs; the loop takes {literal:.0} µs, {:.0} times as long",
            literal / bridged
        );
    }
}

fn live() {
    let mut tracker = Tracker::new(WINDOW, 0.0);
    let now = 200.5 * WINDOW;
    for minute in 0..(now / 60.0) as u32 {
        let at = f64::from(minute) * 60.0;
        tracker.record(
            at,
            f64::from(minute * 7919 % 13) * (1.2 + (at / 9000.0).sin()),
        );
    }
    let fixed = Regime::Fixed {
        seconds_to_reset: Some(WINDOW / 2.0),
    };
    let question = Question::new(now, 2200.0, 1100.0, fixed);
    let report = |name: &str, micros: f64| println!("{name:<28}{micros:>9.3} µs");
    for &model in Model::ALL {
        let name = model.name();
        report(
            &format!("{name}: fit"),
            time(1, |_| Fit::new(&tracker, model, 2200.0, now)),
        );
        let fit = Fit::new(&tracker, model, 2200.0, now);
        let mut plain = question.clone();
        plain.model = model;
        let mut full = plain.clone();
        full.thresholds = vec![0.8, 1.0];
        full.fan_points = 12;
        let mut refilling = plain.clone();
        refilling.regime = Regime::Refilling { per_second: 0.12 };
        for (kind, question) in [
            ("forecast", plain),
            ("with ETAs and fan", full),
            ("refilling", refilling),
        ] {
            report(
                &format!("{name}: {kind}"),
                time(10, |_| forecast(&tracker, &fit, &question)),
            );
        }
    }
    report(
        "record",
        time(1000, |call| {
            tracker.record(now + f64::from(call) * 0.01, 1.0)
        }),
    );
}

fn main() {
    against_the_loop();
    live();
}

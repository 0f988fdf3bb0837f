//! The table of results. Both sides of a row run in turn several times, and each figure is the median.

use std::fmt::Arguments;

use crate::cost::Round;

pub const ROUNDS: usize = 5;

/// What a row compares, and its unit.
pub type Figure = (fn(&Round) -> f64, &'static str);

pub const RATE: Figure = (Round::per_second, "/s");
pub const MEDIAN: Figure = (|round| round.median_micros, "µs");
pub const P99: Figure = (|round| round.p99_micros, "µs");
pub const TIME: Figure = (|round| 1e3 * round.seconds, "ms");
pub const SERVER_TIME: Figure = (|round| 1e3 * round.server_seconds, "ms");

pub fn heading() {
    println!("| Measure | Result | Beside | Ratio | Server's time for a call | The host took |");
    println!("|---|---|---|---|---|---|");
}

/// Runs the two in turn, after a round of each to warm up.
pub async fn rounds<A, B>(
    mut a: impl AsyncFnMut() -> A,
    mut b: impl AsyncFnMut() -> B,
) -> (Vec<A>, Vec<B>) {
    let mut pairs = Vec::new();
    for _ in 0..=ROUNDS {
        pairs.push((a().await, b().await));
    }
    pairs.into_iter().skip(1).unzip()
}

pub fn median<T>(rounds: &[T], figure: impl Fn(&T) -> f64) -> f64 {
    let mut figures: Vec<_> = rounds.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

pub fn compare(
    (measure, beside): (&str, &str),
    (figure, unit): Figure,
    (ours, theirs): &(Vec<Round>, Vec<Round>),
) {
    let [result, baseline] = [ours, theirs].map(|side| median(side, figure));
    let [cost, their_cost] = [ours, theirs].map(|side| median(side, Round::server_micros_per_call));
    let stolen = median(&[&ours[..], theirs].concat(), |round| 100.0 * round.stolen);
    println!(
        "| {measure} | {result:.0} {unit} | {baseline:.0} {unit}, {beside} | {:.2} \
         | {cost:.1} µs against {their_cost:.1} | {stolen:.0}% |",
        result / baseline
    );
}

pub fn state(measure: &str, result: Arguments) {
    println!("| {measure} | {result} | | | | |");
}

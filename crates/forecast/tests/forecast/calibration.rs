//! The need, which a governor holds back for urgent work, is rarely exceeded and not extravagant.

use forepace_forecast::{Fit, Model, Tracker, forecast};
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use crate::support::{LIMIT, WINDOW, question};

const POSITIONS: [f64; 6] = [0.002, 0.1, 0.5, 0.9, 0.97, 0.99];

/// The times of calls: at random, `per_second` while on, with spells of these mean lengths.
fn calls(seed: u64, windows: u32, per_second: f64, on: f64, off: f64) -> Vec<f64> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut wait = |mean: f64| mean * random.sample::<f64, _>(Exp1);
    let (mut now, mut times) = (0.0, Vec::new());
    while now < f64::from(windows) * WINDOW {
        let end = now + wait(on);
        now += wait(1.0 / per_second);
        while now < end {
            times.push(now);
            now += wait(1.0 / per_second);
        }
        now = end + wait(off);
    }
    times
}

/// For each position, each window's need and the calls that were still to come.
fn needs(times: &[f64], windows: std::ops::Range<u32>, found: &mut [Vec<(f64, f64)>; 6]) {
    let (mut tracker, mut fit, mut seen) = (Tracker::new(WINDOW, 0.0), Fit::default(), 0);
    for window in 0..windows.end {
        let start = f64::from(window) * WINDOW;
        let until = |at: f64| times.partition_point(|&time| time <= at);
        tracker.open_window(start, start + WINDOW);
        if fit.is_due(&tracker, Model::Adaptive, LIMIT, start) {
            fit = Fit::new(&tracker, Model::Adaptive, LIMIT, start);
        }
        for (index, position) in POSITIONS.iter().chain(&[1.0]).enumerate() {
            let now = start + position * WINDOW;
            times[seen..until(now)]
                .iter()
                .for_each(|&at| tracker.record(at, 1.0));
            seen = until(now);
            if let Some(found) = found
                .get_mut(index)
                .filter(|_| windows.contains(&window) && seen >= 5)
            {
                let need = forecast(&tracker, &fit, &question(now, LIMIT)).need;
                found.push((need, (until(start + WINDOW) - seen) as f64));
            }
        }
    }
}

#[test]
fn the_need_holds_at_every_position_and_age() {
    // The rate while on, the spells, and the most that the mean need may be of the mean demand.
    for (name, per_second, on, off, extravagant) in [
        ("steady", 0.5, 1e4, 0.0, [2.5, 2.0, 1.4]),
        ("sparse", 0.02, 1e4, 0.0, [4.5, 4.0, 2.8]),
        ("bursty", 2.0, 20.0, 100.0, [5.0, 6.0, 4.5]),
    ] {
        let ages = [(0..2, 200), (2..8, 70), (8..48, 12)];
        for ((windows, seeds), extravagant) in ages.into_iter().zip(extravagant) {
            let mut found = Default::default();
            for seed in 0..seeds {
                needs(
                    &calls(seed, windows.end, per_second, on, off),
                    windows.clone(),
                    &mut found,
                );
            }
            let exceeded = found.each_ref().map(|pairs| {
                let over = pairs
                    .iter()
                    .filter(|(need, further)| *further > need.ceil());
                over.count() as f64 / pairs.len() as f64
            });
            let (need, further) =
                (found[2].iter()).fold((0.0, 0.0), |sum, pair| (sum.0 + pair.0, sum.1 + pair.1));
            // The first two windows have only the moving averages, which one burst tells little.
            let allowed = if windows.start == 0 && off > 0.0 {
                0.1
            } else {
                0.025
            };
            assert!(
                exceeded.iter().all(|&share| share <= allowed),
                "{name} {windows:?}: {exceeded:?}"
            );
            assert!(
                need / further < extravagant,
                "{name} {windows:?}: {}",
                need / further
            );
        }
    }
}

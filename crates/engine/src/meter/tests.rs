use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::window::Window;

const START: Time = Time::from_micros(1_800_000_000_000_000);

fn at(seconds: i64) -> Time {
    START + Span::seconds(seconds)
}

fn units(count: i64) -> Amount {
    Amount::from_f64(count as f64)
}

/// 60 a minute.
fn meter(kind: Kind) -> Meter {
    Meter::new(Quota {
        limit: units(60),
        kind,
        window: Window::of(Span::MINUTE),
    })
}

#[test]
fn each_kind_returns_capacity_in_its_own_way() {
    for (kind, expected) in [
        (Kind::Fixed, [0, 60, 60]),
        (Kind::Rolling, [0, 40, 60]),
        (Kind::Bucket, [45, 60, 60]),
        (Kind::Concurrency, [0, 0, 0]),
    ] {
        let mut meter = meter(kind);
        meter.charge(units(40), at(0));
        meter.charge(units(20), at(30));
        let remaining = [45, 60, 90].map(|second| meter.remaining(at(second)));
        assert_eq!(remaining, expected.map(units), "{kind:?}");
    }
}

#[test]
fn a_refund_never_returns_what_time_already_has() {
    for kind in [Kind::Fixed, Kind::Rolling, Kind::Bucket] {
        let mut meter = meter(kind);
        let receipt = meter.charge(units(30), at(0));
        meter.charge(units(60), at(61));
        meter.correct(units(30), Amount::ZERO, receipt, at(61));
        assert_eq!(meter.remaining(at(61)), Amount::ZERO, "{kind:?}");
    }
}

#[test]
fn a_bucket_refunds_what_it_would_have_had_without_the_charge() {
    let mut meter = meter(Kind::Bucket);
    let [first, second] = [(); 2].map(|()| meter.charge(units(30), at(0)));
    meter.correct(units(30), Amount::ZERO, first, at(0));
    let third = meter.charge(units(50), at(25));
    meter.correct(units(30), Amount::ZERO, second, at(25));
    assert_eq!(meter.used(at(25)), units(50));

    // Kept from filling by later charges, it loses none of a refund however late.
    meter.charge(units(40), at(55));
    meter.correct(units(50), units(30), third, at(80));
    assert_eq!(meter.used(at(80)), units(15));
}

#[test]
fn a_line_longer_than_the_limit_waits_several_windows() {
    for (kind, seconds) in [
        (Kind::Fixed, 180),
        (Kind::Rolling, 180),
        (Kind::Bucket, 121),
    ] {
        let mut meter = meter(kind);
        meter.charge(units(60), at(0));
        let until = meter.ready_at(units(1), units(120), &Margin::default(), at(0));
        assert_eq!(until.floor(Span::SECOND), at(seconds), "{kind:?}");
    }
}

#[test]
fn changing_the_quota_keeps_what_is_spent() {
    let mut meter = meter(Kind::Fixed);
    meter.charge(units(50), at(0));
    let quota = Quota {
        limit: units(70),
        kind: Kind::Bucket,
        window: Window::of(Span::HOUR),
    };
    meter.requota(quota, at(1));
    assert_eq!(meter.remaining(at(1)), units(20));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_run_of_refunds_overfills_a_bucket(
        steps in prop::collection::vec((0..4i64, 1..=12i64, prop::option::weighted(0.4, 0..8usize)), 1..80),
    ) {
        let (mut meter, mut second) = (meter(Kind::Bucket), 0);
        let mut charges: Vec<(i64, i64, Receipt)> = Vec::new();
        for (gap, cost, refund) in steps {
            second += gap;
            match refund.and_then(|back| charges.len().checked_sub(back + 1)) {
                Some(index) => {
                    let (_, cost, receipt) = charges.remove(index);
                    meter.correct(units(cost), Amount::ZERO, receipt, at(second));
                }
                None => charges.push((second, cost, meter.charge(units(cost), at(second)))),
            }
            let debt_since = |first: usize| {
                charges[first..].iter().map(|charge| charge.1).sum::<i64>() - (second - charges[first].0)
            };
            let least = (0..charges.len()).map(debt_since).max().unwrap_or(0);
            prop_assert!(meter.used(at(second)) >= units(least));
        }
    }

    #[test]
    fn the_advertised_wait_is_exact(
        kind in prop::sample::select(vec![Kind::Fixed, Kind::Rolling, Kind::Bucket]),
        steps in prop::collection::vec((0..20_000_000i64, 1..=60i64), 1..40),
    ) {
        let (mut meter, mut now) = (meter(kind), START);
        for (gap, cost) in steps {
            now = now + Span::from_micros(gap);
            // With no later window in view, no crowd is released gradually.
            let margin = Margin { window_start: Time::NEVER, ..Margin::default() };
            let until = meter.ready_at(units(cost), Amount::ZERO, &margin, now);
            if until > now {
                prop_assert!(meter.remaining(until - Span::from_micros(1)) < units(cost));
                now = until;
            }
            prop_assert!(meter.remaining(now) >= units(cost));
            meter.charge(units(cost), now);
        }
    }
}

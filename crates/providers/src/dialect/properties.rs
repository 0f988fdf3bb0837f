//! Every dialect against headers that are real in name and arbitrary in value.

use proptest::{
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use crate::{Observation, ProviderSettings, Reply, ResetFormat, When, read, value};

const PROVIDERS: &[&str] = &["github", "openai", "azure", "anthropic", "codex", "acme"];

fn name() -> impl Strategy<Value = String> {
    prop_oneof![
        4 => "(x-|x-rate-limit-|)ratelimit-(limit|remaining|used|reset)(|-tokens|-req-day|-hour)",
        2 => "anthropic-ratelimit-(requests|input-tokens|tokens)-(limit|remaining|reset)",
        1 => "anthropic-ratelimit-unified-(5h|7d_é|_|)-(utilization|reset)",
        1 => "x-codex-primary-(used-percent|window-minutes|reset-at)",
        2 => "ratelimit|ratelimit-policy|retry-after|retry-after-ms|date|x-ratelimit-resource",
        1 => "x-shopify-shop-api-call-limit|x-ratelimit-renewalperiod-tokens|\\PC{0,8}",
    ]
}

fn text() -> impl Strategy<Value = String> {
    prop_oneof![
        4 => "[0-9]{1,3}",
        2 => "-?[0-9]{0,30}(\\.[0-9]{0,3})?",
        1 => "([0-9]{1,20}(\\.[0-9])?(d|h|m|s|ms|µs)){1,3}",
        1 => "[0-9]{4}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-6][0-9](:60)?(Z|\\+25:00)",
        1 => "Fri, [0-3][0-9] Jan [0-9]{4} 08:00:[0-9é]{2} GMT",
        2 => "(\"[a-c ,]{0,2}\"|[0-9]{1,3})(;(q|r|w|t)=-?[0-9]{1,15}){0,3}",
        1 => "limit=[0-9]{1,3}, remaining=-?[0-9]{1,3}|[0-9]{1,2}/[0-9]{1,2}",
        1 => "NaN|inf|null|1e309|\\PC{0,20}",
    ]
}

fn observe(provider: &str, status: u32, headers: &[(String, String)]) -> Observation {
    let headers: Vec<_> = headers.iter().map(|(n, v)| (&**n, &**v)).collect();
    let reply = Reply {
        status,
        headers: &headers,
        ..Reply::default()
    };
    read(provider, &ProviderSettings::default(), &reply)
}

proptest! {
    #![proptest_config(Config {
        cases: 300,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn readings_are_sane_and_ignore_order_and_case(
        status in select(&[0, 200, 403, 429, u32::MAX][..]),
        headers in prop::collection::vec((name(), text()), 0..24),
    ) {
        let shouted: Vec<_> =
            headers.iter().rev().map(|(n, v)| (n.to_ascii_uppercase(), v.clone())).collect();
        for provider in PROVIDERS {
            let observation = observe(provider, status, &headers);
            prop_assert_eq!(&observation, &observe(provider, status, &shouted));
            for reading in &observation.readings {
                let limit = reading.limit.unwrap_or(value::LARGEST_AMOUNT);
                prop_assert!(limit > 0.0 && limit <= value::LARGEST_AMOUNT);
                prop_assert!((0.0..=limit).contains(&reading.remaining.unwrap_or(0.0)));
                prop_assert!(reading.window.is_none_or(|window| !window.is_zero()));
                prop_assert!(crate::reading::is_name(&reading.name), "{}", reading.name);
            }
        }
    }

    #[test]
    fn a_malformed_count_gives_no_reading(garbage in "[0-9]{0,3}[a-mo-z#%][ -+]{0,4}") {
        let headers = [
            ("x-ratelimit-limit".to_owned(), "5000".to_owned()),
            ("x-ratelimit-remaining".to_owned(), garbage),
        ];
        for provider in ["github", "acme"] {
            let observation = observe(provider, 200, &headers);
            prop_assert_eq!((observation.readings.len(), observation.malformed), (0, 1));
        }
    }

    #[test]
    fn every_spelling_of_a_time_reads_back(seconds in 1_000_000_000_i64..3_000_000_000) {
        let time = jiff::Timestamp::from_second(seconds).unwrap();
        for text in [
            seconds.to_string(),
            format!("{seconds}000"),
            time.to_string(),
            time.strftime("%a, %d %b %Y %T GMT").to_string(),
            time.strftime("%A, %d-%b-%y %T GMT").to_string(),
            time.strftime("%a %b %e %T %Y").to_string(),
        ] {
            prop_assert_eq!(value::when(&text, None), Some(When::At(seconds * 1_000_000)));
        }
    }

    #[test]
    fn go_durations_read_back(milliseconds in 0_u64..200_000_000) {
        let (hours, minutes) = (milliseconds / 3_600_000, milliseconds / 60_000 % 60);
        let go = format!("{hours}h{minutes}m{}s", (milliseconds % 60_000) as f64 / 1000.0);
        let plain = value::when(&milliseconds.to_string(), Some(ResetFormat::DeltaMilliseconds));
        for when in [value::when(&go, None), plain] {
            let Some(When::After(wait)) = when else { panic!("{go} gave {when:?}") };
            prop_assert_eq!((wait.as_secs_f64() * 1000.0).round() as u64, milliseconds);
        }
    }
}

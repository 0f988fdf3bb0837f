//! The spellings of amounts and times.

use std::time::{Duration, UNIX_EPOCH};

use jiff::{SignedDuration, Timestamp};

use crate::{Period, ResetFormat, When};

/// No real quota is larger, and the ledger's fixed-point amounts hold it.
pub(crate) const LARGEST_AMOUNT: f64 = 1e12;
/// No real window or wait is longer.
const LONGEST_SECONDS: f64 = 366.0 * 86_400.0;
/// From 2001 to 2286: the epoch seconds that have ten digits.
const EPOCH_SECONDS: std::ops::Range<f64> = 1e9..1e10;

/// Whether a value is a provider's way to say "unknown", as opposed to a mistake.
pub(crate) fn is_placeholder(text: &str) -> bool {
    text.is_empty()
        || ["null", "none", "unlimited"]
            .iter()
            .any(|word| text.eq_ignore_ascii_case(word))
        || text.strip_prefix('-').and_then(number).is_some()
}

/// Digits with an optional fraction. Rust's own parser would also take `NaN`, `inf` and `1e9`.
fn number(text: &str) -> Option<f64> {
    text.bytes()
        .all(|byte| byte.is_ascii_digit() || byte == b'.')
        .then(|| text.parse().ok())
        .flatten()
}

pub(crate) fn amount(text: &str) -> Option<f64> {
    number(text).filter(|amount| *amount <= LARGEST_AMOUNT)
}

/// A gauge can pass 100, but a figure far above is not a percentage.
pub(crate) fn percent(text: &str) -> Option<f64> {
    number(text).filter(|percent| *percent <= 200.0)
}

pub(crate) fn span(seconds: f64) -> Option<Duration> {
    Duration::try_from_secs_f64(seconds)
        .ok()
        .filter(|_| seconds <= LONGEST_SECONDS)
}

pub(crate) fn seconds(text: &str) -> Option<Duration> {
    span(number(text)?)
}

/// A reset or a wait in any of the forms that providers use.
pub(crate) fn when(text: &str, format: Option<ResetFormat>) -> Option<When> {
    match number(text) {
        Some(number) => from_number(number, format),
        None => instant(text)
            .map(When::At)
            .or_else(|| duration(text).map(When::After)),
    }
}

fn from_number(number: f64, format: Option<ResetFormat>) -> Option<When> {
    let guess = match number {
        1e12.. => ResetFormat::EpochMilliseconds,
        1e9.. => ResetFormat::EpochSeconds,
        _ => ResetFormat::DeltaSeconds,
    };
    match format.unwrap_or(guess) {
        ResetFormat::EpochSeconds => epoch(number).map(When::At),
        ResetFormat::EpochMilliseconds => epoch(number / 1000.0).map(When::At),
        ResetFormat::DeltaSeconds => span(number).map(When::After),
        ResetFormat::DeltaMilliseconds => span(number / 1000.0).map(When::After),
    }
}

fn epoch(seconds: f64) -> Option<i64> {
    EPOCH_SECONDS
        .contains(&seconds)
        .then(|| (seconds * 1e6).round() as i64)
}

/// An HTTP date in any of its three forms, or ISO 8601, as microseconds since the epoch.
pub(crate) fn instant(text: &str) -> Option<i64> {
    let seconds = match httpdate::parse_http_date(text) {
        Ok(time) => time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64(),
        Err(_) => text.parse::<Timestamp>().ok()?.as_duration().as_secs_f64(),
    };
    epoch(seconds)
}

/// Go's notation, such as `1m4.5s`, and also days.
fn duration(text: &str) -> Option<Duration> {
    match text.parse::<SignedDuration>() {
        Ok(duration) => span(duration.as_secs_f64()),
        Err(_) => text.parse().ok().map(Period::duration),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(milliseconds_after_t0: i64) -> Option<When> {
        Some(When::At((1_800_000_000_000 + milliseconds_after_t0) * 1000))
    }

    fn after(microseconds: u64) -> Option<When> {
        Some(When::After(Duration::from_micros(microseconds)))
    }

    #[test]
    fn times_are_told_apart_by_their_shape() {
        for (text, expected) in [
            ("1800000060000", at(60_000)),
            ("1800000060.25", at(60_250)),
            ("42", after(42_000_000)),
            ("8.25", after(8_250_000)),
            ("0s", after(0)),
            ("9ms", after(9000)),
            ("120us", after(120)),
            ("120µs", after(120)),
            ("4m0s", after(240_000_000)),
            ("1m4.5s", after(64_500_000)),
            ("1d2h", after(93_600_000_000)),
            ("2027-01-15T08:01Z", at(60_000)),
            ("2027-01-15T09:00:06.5+01:00", at(6500)),
            ("Fri, 15 Jan 2027 08:00:45 GMT", at(45_000)),
            ("Friday, 15-Jan-27 08:00:45 GMT", at(45_000)),
            ("Fri Jan 15 08:00:45 2027", at(45_000)),
            ("Fri Jan  8 08:00:00 2027", at(-604_800_000)),
            ("soon", None),
            ("NaN", None),
            ("1e3", None),
            ("-4s", None),
            ("999999999", None),
            ("99999999999999999", None),
            ("9999-01-01T00:00Z", None),
        ] {
            assert_eq!(when(text, None), expected, "{text}");
        }
    }

    #[test]
    fn a_format_settles_what_a_number_means() {
        let format = Some(ResetFormat::DeltaMilliseconds);
        assert_eq!(when("1500", format), after(1_500_000));
        assert_eq!(when("2s", format), after(2_000_000));
        assert_eq!(when("60", Some(ResetFormat::EpochSeconds)), None);
    }

    #[test]
    fn amounts_are_plain_decimals() {
        assert_eq!(amount("960.0"), Some(960.0));
        for text in ["inf", "NaN", "+1", "1e3", "1,000", ".", "10000000000000"] {
            assert_eq!(amount(text), None, "{text}");
        }
    }
}

//! Numbers as people read them.

use forepace_proto::Timestamp;

/// Negative if `to` is the earlier.
pub fn seconds_between(from: Timestamp, to: Timestamp) -> f64 {
    to.as_micros().saturating_sub(from.as_micros()) as f64 / 1e6
}

/// A span of seconds in its two largest units: `250 ms`, `42 s`, `5 min 10 s`, `2 d 3 h`.
pub fn duration(seconds: f64) -> String {
    let millis = (seconds * 1000.0).round() as u64;
    let whole = millis.saturating_add(500) / 1000;
    let pair = |size: u64, unit: &str, small_size: u64, small_unit: &str| match whole % size
        / small_size
    {
        0 => format!("{} {unit}", whole / size),
        rest => format!("{} {unit} {rest} {small_unit}", whole / size),
    };
    match whole {
        _ if millis == 0 => "0 s".to_owned(),
        _ if millis < 1000 => format!("{millis} ms"),
        0..60 => format!("{whole} s"),
        60..600 => pair(60, "min", 1, "s"),
        600..3600 => format!("{} min", whole / 60),
        3600..86_400 => pair(3600, "h", 60, "min"),
        _ => pair(86_400, "d", 3600, "h"),
    }
}

/// An amount with its thousands grouped, and with two decimals or three significant digits.
pub fn amount(value: f64) -> String {
    let size = value.abs();
    let decimals = if size > 0.0 && size < 1.0 {
        (2.0 - size.log10().floor()).min(9.0) as usize
    } else {
        2
    };
    let digits = format!("{size:.decimals$}");
    let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
    let mut text = String::from(if value < 0.0 { "-" } else { "" });
    for (index, digit) in whole.chars().enumerate() {
        if index > 0 && (whole.len() - index) % 3 == 0 {
            text.push(',');
        }
        text.push(digit);
    }
    match fraction.trim_end_matches('0') {
        "" => text,
        fraction => format!("{text}.{fraction}"),
    }
}

/// A fraction as a whole percentage.
pub fn percent(fraction: f64) -> String {
    format!("{:.0}%", fraction * 100.0)
}

/// Parts of one whole as whole percentages that add up to 100, by the largest remainder method.
pub fn percentages(parts: &[f64]) -> Vec<u32> {
    let total: f64 = parts.iter().sum();
    let exact: Vec<_> = parts.iter().map(|part| part / total * 100.0).collect();
    let mut rounded: Vec<_> = exact.iter().map(|percent| *percent as u32).collect();
    let mut order: Vec<_> = (0..parts.len()).collect();
    order.sort_by(|a, b| exact[*b].fract().total_cmp(&exact[*a].fract()));
    let missing = 100_u32.saturating_sub(rounded.iter().sum());
    for index in order.into_iter().take(missing as usize) {
        rounded[index] += 1;
    }
    rounded
}

/// `1 call`, `1,200 calls`.
pub fn counted(count: u32, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", amount(count.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_use_the_largest_units() {
        for (seconds, text) in [
            (-3.0, "0 s"),
            (0.25, "250 ms"),
            (59.7, "1 min"),
            (310.0, "5 min 10 s"),
            (2470.0, "41 min"),
            (5400.0, "1 h 30 min"),
            (183_600.0, "2 d 3 h"),
        ] {
            assert_eq!(duration(seconds), text);
        }
    }

    #[test]
    fn percentages_add_up() {
        assert_eq!(percentages(&[1.0, 1.0, 1.0]), [34, 33, 33]);
        assert_eq!(percentages(&[0.705, 0.705]), [50, 50]);
        assert_eq!(percentages(&[0.125, 0.125, 0.75]), [13, 12, 75]);
    }

    #[test]
    fn amounts_are_grouped_and_small_ones_survive() {
        for (value, text) in [
            (0.0, "0"),
            (1_234_567.0, "1,234,567"),
            (-1000.5, "-1,000.5"),
            (0.000_123_4, "0.000123"),
        ] {
            assert_eq!(amount(value), text);
        }
    }
}

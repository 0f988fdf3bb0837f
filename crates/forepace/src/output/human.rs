//! Numbers as people read them.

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

//! Integer time. All arithmetic saturates.

use std::{
    fmt,
    ops::{Add, Div, Mul, Sub},
};

use forepace_proto::{Duration, Timestamp};
use serde::{Deserialize, Serialize};

/// An instant, in microseconds since the Unix epoch.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Time(i64);

/// A length of time, in microseconds.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Span(i64);

impl Time {
    pub(crate) const NEVER: Self = Self(i64::MAX);

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn as_micros(self) -> i64 {
        self.0
    }

    pub fn as_seconds(self) -> f64 {
        Span(self.0).as_seconds()
    }

    /// The latest multiple of `step` that is not after this instant.
    pub fn floor(self, step: Span) -> Self {
        Self(self.0.saturating_sub(self.0.rem_euclid(step.0.max(1))))
    }

    pub(crate) fn in_zone(self, zone: &jiff::tz::TimeZone) -> Option<jiff::ZonedDateTime> {
        let timestamp = jiff::Timestamp::from_microsecond(self.0).ok()?;
        Some(timestamp.to_zoned_datetime(zone.clone()))
    }
}

impl Span {
    pub const ZERO: Self = Self(0);
    pub const MILLISECOND: Self = Self(1000);
    pub const SECOND: Self = Self::seconds(1);
    pub const MINUTE: Self = Self::seconds(60);
    pub const HOUR: Self = Self::seconds(3600);
    pub const DAY: Self = Self::days(1);

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1000))
    }

    pub const fn seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1_000_000))
    }

    pub const fn days(days: i64) -> Self {
        Self::seconds(days.saturating_mul(86_400))
    }

    /// Rounds up, so that a wait is never too short. NaN becomes zero.
    pub fn from_seconds(seconds: f64) -> Self {
        Self((seconds * 1e6).ceil() as i64)
    }

    pub const fn as_micros(self) -> i64 {
        self.0
    }

    pub fn as_seconds(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor).ceil() as i64)
    }
}

/// Rounded as one would say it: "250 ms", "12 s", "41 min", "3.5 h".
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, name, tenths) = match self.0.max(0) {
            ..999_500 => (Self::MILLISECOND, "ms", false),
            999_500..10_000_000 => (Self::SECOND, "s", true),
            10_000_000..120_000_000 => (Self::SECOND, "s", false),
            120_000_000..7_200_000_000 => (Self::MINUTE, "min", false),
            7_200_000_000..172_800_000_000 => (Self::HOUR, "h", true),
            _ => (Self::DAY, "days", true),
        };
        let step = if tenths { unit.0 / 10 } else { unit.0 };
        let count = self.0.max(0).saturating_add(step / 2) / step;
        match (tenths, count % 10) {
            (false, _) => write!(f, "{count} {name}"),
            (true, 0) => write!(f, "{} {name}", count / 10),
            (true, tenth) => write!(f, "{}.{tenth} {name}", count / 10),
        }
    }
}

macro_rules! operator {
    ($left:ident $trait:ident::$method:ident $right:ident = $output:ident by $saturating:ident) => {
        impl $trait<$right> for $left {
            type Output = $output;

            fn $method(self, other: $right) -> $output {
                $output(self.0.$saturating(other.0))
            }
        }
    };
}

operator!(Time Add::add Span = Time by saturating_add);
operator!(Time Sub::sub Span = Time by saturating_sub);
operator!(Time Sub::sub Time = Span by saturating_sub);
operator!(Span Add::add Span = Span by saturating_add);
operator!(Span Sub::sub Span = Span by saturating_sub);

impl Mul<i64> for Span {
    type Output = Self;

    fn mul(self, times: i64) -> Self {
        Self(self.0.saturating_mul(times))
    }
}

impl Div<i64> for Span {
    type Output = Self;

    fn div(self, parts: i64) -> Self {
        Self(self.0 / parts.max(1))
    }
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        Self(time.as_micros())
    }
}

impl From<Time> for Timestamp {
    fn from(time: Time) -> Self {
        Self::from_micros(time.0)
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(duration.as_micros())
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Self {
        Self::from_micros(span.0)
    }
}

impl From<std::time::Duration> for Span {
    fn from(duration: std::time::Duration) -> Self {
        Duration::from(duration).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_read_as_one_would_say_them() {
        for (seconds, text) in [
            (-1.0, "0 ms"),
            (0.25, "250 ms"),
            (0.9999, "1 s"),
            (3.5, "3.5 s"),
            (61.4, "61 s"),
            (2460.0, "41 min"),
            (18_000.0, "5 h"),
            (216_000.0, "2.5 days"),
        ] {
            assert_eq!(Span::from_seconds(seconds).to_string(), text);
        }
    }
}

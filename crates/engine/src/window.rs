//! How long a window is, and where its edges fall.

use std::fmt;

use jiff::{ToSpan, ZonedDateTime, tz::TimeZone};
use serde::{Deserialize, Serialize};

use crate::{Span, Time, names::Name};

/// A window's length, as the config gives it: `"10m"`, or a unit of the calendar.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Period {
    Length(Span),
    Day,
    /// From Monday.
    Week,
    Month,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Window {
    pub period: Period,
    /// The time zone whose clock the edges follow. Without one, a window opens on first use.
    pub aligned_in: Option<Name>,
    /// Of an aligned window, the calendar's clock less the engine's.
    #[serde(default)]
    pub clock_offset: Span,
}

impl Period {
    /// A month counts as 30 days.
    pub fn length(self) -> Span {
        match self {
            Self::Length(length) => length,
            Self::Day => Span::DAY,
            Self::Week => Span::days(7),
            Self::Month => Span::days(30),
        }
    }

    pub(crate) fn is_calendar(self) -> bool {
        !matches!(self, Self::Length(_))
    }
}

impl Window {
    pub fn of(length: Span) -> Self {
        Self {
            period: Period::Length(length),
            aligned_in: None,
            clock_offset: Span::ZERO,
        }
    }

    pub fn length(&self) -> Span {
        self.period.length()
    }

    /// The start and end of the window that a use at `now` would open.
    pub fn edges(&self, now: Time) -> (Time, Time) {
        let offset = self.clock_offset;
        (self.aligned_edges(now + offset)).map_or((now, now + self.length()), |(start, end)| {
            (start - offset, end - offset)
        })
    }

    fn aligned_edges(&self, now: Time) -> Option<(Time, Time)> {
        let local = now.in_zone(&TimeZone::get(self.aligned_in.as_ref()?).ok()?)?;
        let date = local.date();
        let (first, span) = match self.period {
            Period::Day | Period::Length(Span::DAY) => (date, 1.day()),
            Period::Week => {
                let since_monday = date.weekday().to_monday_zero_offset();
                (date.checked_sub(since_monday.days()).ok()?, 1.week())
            }
            Period::Month => (date.first_of_month(), 1.month()),
            Period::Length(length) => {
                let offset = Span::seconds(local.offset().seconds().into());
                let start = (now + offset).floor(length) - offset;
                return Some((start, start + length));
            }
        };
        let midnight = |date: jiff::civil::Date| {
            let zoned: ZonedDateTime = date.to_zoned_datetime(local.time_zone().clone()).ok()?;
            Some(Time::from_micros(zoned.timestamp().as_microsecond()))
        };
        Some((midnight(first)?, midnight(first.checked_add(span).ok()?)?))
    }
}

impl TryFrom<String> for Period {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Ok(match text.trim().to_lowercase().as_str() {
            "day" => Self::Day,
            "week" => Self::Week,
            "month" => Self::Month,
            _ => match text.parse::<forepace_proto::Duration>() {
                Ok(length) => Self::Length(length.into()),
                Err(error) => return Err(format!("{error}, or as \"day\", \"week\" or \"month\"")),
            },
        })
    }
}

impl From<Period> for String {
    fn from(period: Period) -> Self {
        match period {
            Period::Length(length) => format!("{}s", length.as_seconds()),
            calendar => calendar.to_string(),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Length(length) => length.fmt(f),
            Self::Day => f.write_str("day"),
            Self::Week => f.write_str("week"),
            Self::Month => f.write_str("month"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Time {
        Time::from_micros(text.parse::<jiff::Timestamp>().unwrap().as_microsecond())
    }

    #[test]
    fn aligned_windows_follow_the_zone() {
        for (period, zone, now, start, end) in [
            // The clocks go forward on this day, so it has 23 hours.
            (
                "day",
                "Europe/Berlin",
                "2027-03-28T12:00Z",
                "2027-03-27T23:00Z",
                "2027-03-28T22:00Z",
            ),
            (
                "Month",
                "America/New_York",
                "2027-03-01T03:00Z",
                "2027-02-01T05:00Z",
                "2027-03-01T05:00Z",
            ),
            (
                "week",
                "UTC",
                "2027-01-15T08:00Z",
                "2027-01-11T00:00Z",
                "2027-01-18T00:00Z",
            ),
            (
                "1h",
                "Asia/Kolkata",
                "2027-01-15T08:00Z",
                "2027-01-15T07:30Z",
                "2027-01-15T08:30Z",
            ),
        ] {
            let window = Window {
                period: period.to_owned().try_into().unwrap(),
                aligned_in: Some(zone.into()),
                clock_offset: Span::ZERO,
            };
            assert_eq!(window.edges(at(now)), (at(start), at(end)), "{period}");
        }
    }
}

//! A column of times: seconds, Unix times, clock times or dates.

use std::str::FromStr;

use jiff::fmt::strtime;
use jiff::{Timestamp, civil, tz::Offset};

use super::{Cell, DecimalMark, TraceError};

/// Numbers from here up, three years of seconds, are Unix times.
const UNIX_TIMES: f64 = 1e8;

/// A spreadsheet's dates from 2000 to 2060, which it counts in days.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 36_526.0..58_441.0;
/// Numbers there that lie further apart than this are likelier to be seconds since midnight.
const MOST_SPREADSHEET_DAYS: f64 = 400.0;

const PLAIN_DATES: &[&str] = &[
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d/%b/%Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%a, %d %b %Y",
];
const CLOCKS: &[&str] = &["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];
const JOINS: &[&str] = &[" ", "T", ", ", ":"];
const ZONES: &[&str] = &["", "%:z", " %:z", "%z", " %z", "%:::z"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("expected `dmy` or `mdy`"),
        }
    }
}

/// Each cell as seconds from the start of the trace.
pub(super) fn seconds(
    cells: &[Cell],
    heading: &str,
    mark: DecimalMark,
    order: Option<DateOrder>,
) -> Result<Vec<f64>, TraceError> {
    if cells
        .first()
        .is_some_and(|cell| looks_like_a_date(cell.text))
    {
        return dates(cells, order);
    }
    let read = |cell: &Cell| {
        (mark.parse(cell.text).or_else(|| clock(cell.text, mark)))
            .filter(|&number| number >= 0.0)
            .ok_or_else(|| cell.error("time", "is not a date, or a number of seconds from 0 up"))
    };
    let numbers = cells.iter().map(read).collect::<Result<Vec<_>, _>>()?;
    let least = numbers.iter().copied().fold(f64::INFINITY, f64::min);
    let heading = heading.to_lowercase();
    let names_unit = |short: &str, long: &str| {
        let mut words = heading.split(|letter: char| !letter.is_alphanumeric());
        words.any(|word| word == short || word.starts_with(long))
    };
    let in_millis = names_unit("ms", "milli");
    if !in_millis && !names_unit("s", "sec") && are_spreadsheet_days(&numbers, least) {
        let since = |number: &f64| ((number - least) * 86_400e3).round() / 1e3;
        return Ok(numbers.iter().map(since).collect());
    }
    // A Unix time's size tells its unit.
    let per_second = match least {
        1e17.. => 1e9,
        1e14.. => 1e6,
        1e11.. => 1e3,
        _ if in_millis => 1e3,
        _ => 1.0,
    };
    if least / per_second < UNIX_TIMES {
        return Ok(numbers.iter().map(|number| number / per_second).collect());
    }
    // Subtracting leaves rounding error, which could move a row across a snapshot.
    let since = |number: &f64| ((number - least) / per_second * 1e6).round() / 1e6;
    Ok(numbers.iter().map(since).collect())
}

fn are_spreadsheet_days(numbers: &[f64], least: f64) -> bool {
    SPREADSHEET_DAYS.contains(&least)
        && numbers
            .iter()
            .all(|number| number - least < MOST_SPREADSHEET_DAYS)
        && numbers.iter().any(|number| number.fract() != 0.0)
}

/// Hours, minutes and seconds.
fn clock(text: &str, mark: DecimalMark) -> Option<f64> {
    let (hours, rest) = text.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':')?;
    let minutes =
        f64::from(hours.parse::<u32>().ok()?) * 60.0 + f64::from(minutes.parse::<u8>().ok()?);
    Some(minutes * 60.0 + mark.parse(seconds)?)
}

pub(super) fn looks_like_a_date(text: &str) -> bool {
    [DateOrder::DayFirst, DateOrder::MonthFirst]
        .into_iter()
        .any(|order| Dates::new(order).parse(text).is_some())
}

fn dates(cells: &[Cell], order: Option<DateOrder>) -> Result<Vec<f64>, TraceError> {
    let read = |order| -> Result<Vec<Timestamp>, TraceError> {
        let mut dates = Dates::new(order);
        let problem = "is not a date and time such as 2026-01-31 08:00:00";
        (cells.iter())
            .map(|cell| {
                dates
                    .parse(cell.text)
                    .ok_or_else(|| cell.error("time", problem))
            })
            .collect()
    };
    let times = match order {
        Some(order) => read(order)?,
        None => match (read(DateOrder::DayFirst), read(DateOrder::MonthFirst)) {
            (Ok(day_first), Ok(month_first)) => {
                let pairs = since_first(&day_first)
                    .into_iter()
                    .zip(since_first(&month_first));
                if let Some((cell, _)) = cells.iter().zip(pairs).find(|(_, (a, b))| a != b) {
                    let fix = "can be read two ways; pass `--date-order dmy` or `--date-order mdy`";
                    return Err(cell.error("date", fix));
                }
                day_first
            }
            (Ok(times), Err(_)) | (Err(_), Ok(times)) => times,
            // The reading that got further is the file's own.
            (Err(a), Err(b)) => return Err(std::cmp::max_by_key(a, b, line)),
        },
    };
    Ok(since_first(&times))
}

fn line(error: &TraceError) -> u64 {
    match error {
        TraceError::Line { line, .. } => *line,
        _ => 0,
    }
}

fn since_first(times: &[Timestamp]) -> Vec<f64> {
    let first = times.iter().min().copied().unwrap_or_default();
    let since = |time: &Timestamp| time.duration_since(first).as_secs_f64();
    times.iter().map(since).collect()
}

/// Reads dates in any spelling, and tries the one that last worked first. No zone means UTC.
struct Dates {
    ordered: [&'static str; 4],
    last_format: String,
}

impl Dates {
    fn new(order: DateOrder) -> Self {
        Self {
            ordered: match order {
                DateOrder::DayFirst => ["%d/%m/%y", "%d/%m/%Y", "%d-%m-%Y", "%d.%m.%y"],
                DateOrder::MonthFirst => ["%m/%d/%y", "%m/%d/%Y", "%m-%d-%Y", "%d.%m.%y"],
            },
            last_format: String::new(),
        }
    }

    fn parse(&mut self, text: &str) -> Option<Timestamp> {
        let text = text.to_uppercase().replace(['\u{a0}', '\u{202f}'], " ");
        let zones = ["Z", "UTC", "GMT"].iter();
        let text = zones
            .fold(text.as_str(), |text, zone| text.trim_end_matches(zone))
            .trim_end();
        if let Some(time) = parse_as(&self.last_format, text) {
            return Some(time);
        }
        let (format, time) = (self.ordered.iter().chain(PLAIN_DATES))
            .filter(|date| strtime::BrokenDownTime::parse_prefix(date, text).is_ok())
            .flat_map(|date| with_clocks(date))
            .find_map(|format| parse_as(&format, text).map(|time| (format, time)))?;
        self.last_format = format;
        Some(time)
    }
}

/// The format `date` alone, and with each way to write a time after it.
fn with_clocks(date: &str) -> Vec<String> {
    let mut formats = vec![date.to_owned()];
    for join in JOINS {
        for clock in CLOCKS {
            formats.extend(
                ZONES
                    .iter()
                    .map(|zone| format!("{date}{join}{clock}{zone}")),
            );
        }
    }
    formats
}

fn parse_as(format: &str, text: &str) -> Option<Timestamp> {
    let parts = strtime::parse(format, text).ok()?;
    let time: civil::DateTime = parts
        .to_datetime()
        .ok()
        .filter(|time| time.year() >= 1900)?;
    parts
        .offset()
        .unwrap_or(Offset::UTC)
        .to_timestamp(time)
        .ok()
}

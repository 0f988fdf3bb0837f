//! Times as logs write them: dates, Unix times, clock times and plain numbers.

use std::{ops::Range, str::FromStr};

use jiff::{Timestamp, civil, fmt::strtime, tz::Offset};

use super::{Row, ambiguity::Readings, names::Name, number};

const HOUR: f64 = 3600.0;
pub(super) const DAY: f64 = 86_400.0;

/// A number is taken for a Unix time by its size alone if it falls from 2001 to 2096.
const LIKELY_UNIX_TIMES: Range<f64> = 1e9..4e9;
/// In a column that is known to hold times, numbers from here up, three years of seconds, are Unix times.
const UNIX_TIMES: f64 = 1e8;

/// A spreadsheet's dates from 2000 to 2060, which it counts in days.
pub(super) const SPREADSHEET_DAYS: Range<f64> = 36_526.0..58_441.0;
const SPREADSHEET_1970: f64 = 25_569.0;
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
    "%a %b %d %Y",
    "%A, %B %d, %Y",
    "%d-%b-%y",
    "%d.%m.%y",
];
/// In the order of [`DateOrder`].
const ORDERED_DATES: [[&str; 3]; 2] = [
    ["%d/%m/%y", "%d/%m/%Y", "%d-%m-%Y"],
    ["%m/%d/%y", "%m/%d/%Y", "%m-%d-%Y"],
];
/// As C's `ctime` and the `date` command write it.
const YEAR_LAST: [&str; 2] = ["%a %b %d %H:%M:%S %Y", "%a %b %d %H:%M:%S %z %Y"];
const CLOCKS: &[&str] = &["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];
const JOINS: &[&str] = &[" ", "T", ", ", ":", " @ ", " AT ", "_", " - "];
const ZONES: &[&str] = &["", "%:z", " %:z", "%z", " %z", "%:::z"];
/// Some of these have other meanings too, but only the difference between a pair matters.
const ZONE_NAMES: [(&str, &str); 15] = [
    ("UTC", "+0000"),
    ("GMT", "+0000"),
    ("BST", "+0100"),
    ("CET", "+0100"),
    ("CEST", "+0200"),
    ("EET", "+0200"),
    ("EEST", "+0300"),
    ("EST", "-0500"),
    ("EDT", "-0400"),
    ("CST", "-0600"),
    ("CDT", "-0500"),
    ("MST", "-0700"),
    ("MDT", "-0600"),
    ("PST", "-0800"),
    ("PDT", "-0700"),
];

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

/// How many seconds the unit in a heading has.
pub(super) fn unit(name: &Name) -> Option<f64> {
    let units: [(&[&str], f64); 6] = [
        (&["ns", "nanos", "nanoseconds"], 1e-9),
        (&["us", "µs", "micros", "microseconds"], 1e-6),
        (&["ms", "millis", "milliseconds"], 1e-3),
        (&["s", "sec", "secs", "second", "seconds"], 1.0),
        (&["min", "mins", "minute", "minutes"], 60.0),
        (&["h", "hour", "hours"], HOUR),
    ];
    let found = units.into_iter().find(|(words, _)| name.has(words));
    found.map(|(_, seconds)| seconds)
}

/// Turns a column's plain numbers into seconds, and says whether they count from 1970.
pub(super) fn scale(rows: &mut [Row], name: &Name) -> bool {
    let least = least(rows);
    let are_spreadsheet_days = unit(name).is_none()
        && SPREADSHEET_DAYS.contains(&least)
        && rows
            .iter()
            .all(|row| row.seconds - least < MOST_SPREADSHEET_DAYS)
        && rows.iter().any(|row| row.seconds.fract() != 0.0);
    let unit = match unit(name) {
        _ if least >= 1e11 => 1.0 / unix_units_per_second(least),
        None if name.has(&["day"]) => DAY,
        named => named.unwrap_or(1.0),
    };
    for row in rows {
        if are_spreadsheet_days {
            row.seconds = from_spreadsheet(row.seconds);
        } else if unit < 1.0 {
            // Dividing by 1,000 is exact where multiplying by 0.001 is not.
            row.seconds /= (1.0 / unit).round();
        } else {
            row.seconds *= unit;
        }
    }
    are_spreadsheet_days || least * unit >= UNIX_TIMES
}

/// A Unix time's size tells its unit.
fn unix_units_per_second(time: f64) -> f64 {
    match time {
        1e17.. => 1e9,
        1e14.. => 1e6,
        1e11.. => 1e3,
        _ => 1.0,
    }
}

fn from_spreadsheet(days: f64) -> f64 {
    ((days - SPREADSHEET_1970) * DAY * 1e3).round() / 1e3
}

pub(super) fn spreadsheet_day(text: &str) -> Option<Readings> {
    let days = number::readings(text)
        .either()
        .filter(|days| SPREADSHEET_DAYS.contains(days))?;
    Some(Readings::same(from_spreadsheet(days)))
}

/// Turns clock times into seconds from the start of the log.
pub(super) fn unwind_clock(rows: &mut [Row]) {
    // If times are in order except for drops of most of a day, each drop is a midnight.
    let is_midnight = |fall: f64| fall > DAY / 2.0;
    let mut falls = rows
        .windows(2)
        .map(|pair| pair[0].seconds - pair[1].seconds);
    if falls.all(|fall| fall < HOUR || is_midnight(fall)) {
        let (mut last, mut days) = (0.0, 0.0);
        for row in rows.iter_mut() {
            days += f64::from(u8::from(is_midnight(last - row.seconds)));
            last = row.seconds;
            row.seconds += days * DAY;
        }
    }
    // A stopwatch starts in its first hour. A later start is a time of day, with no idle hours before.
    let start = least(rows);
    if start >= HOUR {
        rows.iter_mut()
            .for_each(|row| row.seconds = since(start, row.seconds));
    }
}

/// Subtracting leaves rounding error, which could move a row across a snapshot.
pub(super) fn since(start: f64, time: f64) -> f64 {
    ((time - start) * 1e6).round() / 1e6
}

fn least(rows: &[Row]) -> f64 {
    rows.iter()
        .map(|row| row.seconds)
        .fold(f64::INFINITY, f64::min)
}

/// `080000` or `0800`.
pub(super) fn compact_clock(text: &str) -> Option<f64> {
    let seconds = text
        .get(4..)
        .filter(|seconds| [0, 2].contains(&seconds.len()))?;
    clock(&format!(
        "{}:{}:0{seconds}",
        text.get(..2)?,
        text.get(2..4)?
    ))
}

pub(super) fn is_clock(text: &str) -> bool {
    clock(text).is_some()
}

/// The seconds since midnight UTC of `8:00`, `08:00:00,123`, `8:00 PM` or `08:00:00+01:00`. Without
/// a zone the hours may pass 24, as a stopwatch's do.
pub(super) fn clock(text: &str) -> Option<f64> {
    if let [_, _, b'.', _, _, b'.', _, _] = text.as_bytes() {
        return clock(&text.replace('.', ":")).filter(|seconds| *seconds < DAY);
    }
    let (hours, rest) = text.split_once(':')?;
    let hours = f64::from(hours.parse::<u32>().ok()?);
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    match (
        minutes.parse::<u8>(),
        seconds.replace(',', ".").parse::<f64>(),
    ) {
        (Ok(minutes @ ..60), Ok(seconds @ 0.0..61.0)) => {
            Some(hours * HOUR + f64::from(minutes) * 60.0 + seconds)
        }
        _ => {
            let text = normalize(&format!("1970-01-01 {text}"));
            let formats = CLOCKS
                .iter()
                .flat_map(|clock| ZONES.iter().map(move |zone| (clock, zone)));
            (formats.map(|(clock, zone)| format!("%Y-%m-%d {clock}{zone}")))
                .find_map(|format| parse_as(&format, &text))
        }
    }
}

/// Reads dates in any spelling, as seconds since 1970. No zone means UTC.
#[derive(Default)]
pub(super) struct Dates {
    /// For each order of day and month, the format that last worked.
    last_formats: [String; 2],
}

impl Dates {
    pub fn parse_or_unix(&mut self, text: &str) -> Option<Readings> {
        let Some(number) = number::readings(text).either() else {
            return self.parse(text);
        };
        let seconds = number / unix_units_per_second(number);
        let compact = ["%Y%m%d", "%Y%m%d%H%M%S"].into_iter();
        let mut compact =
            compact.filter(|_| text.starts_with("20") && [8, 14].contains(&text.len()));
        (compact.find_map(|format| parse_as(format, text)))
            .or(LIKELY_UNIX_TIMES.contains(&seconds).then_some(seconds))
            .map(Readings::same)
    }

    /// What `text` is with the day first, and with the month first.
    pub fn parse(&mut self, text: &str) -> Option<Readings> {
        let digits = text.bytes().filter(u8::is_ascii_digit).count();
        if digits < 4 || digits == text.len() || text.len() > 80 {
            return None;
        }
        if let Some(time) = parse_iso(text) {
            return Some(Readings::same(time));
        }
        let text = normalize(text);
        if let Some(time) = parse_iso(&text) {
            return Some(Readings::same(time));
        }
        let readings = Readings([0, 1].map(|order| self.parse_in_order(&text, order)));
        readings.either().map(|_| readings)
    }

    fn parse_in_order(&mut self, text: &str, order: usize) -> Option<f64> {
        if let Some(time) = parse_as(&self.last_formats[order], text) {
            return Some(time);
        }
        let (format, time) = (ORDERED_DATES[order].iter().chain(PLAIN_DATES))
            .filter(|date| strtime::BrokenDownTime::parse_prefix(date, text).is_ok())
            .flat_map(|date| with_clocks(date))
            .chain(YEAR_LAST.map(String::from))
            .find_map(|format| parse_as(&format, text).map(|time| (format, time)))?;
        self.last_formats[order] = format;
        Some(time)
    }
}

fn parse_iso(text: &str) -> Option<f64> {
    text.starts_with(['1', '2']).then_some(())?;
    let in_utc = || Offset::UTC.to_timestamp(text.parse().ok()?).ok();
    text.parse().ok().or_else(in_utc).map(seconds)
}

/// In capitals, without brackets, with a point before the fraction and a number for the zone.
fn normalize(text: &str) -> String {
    let text = text.to_uppercase();
    let (text, _zone_in_words) = text.split_once(" (").unwrap_or((&text, ""));
    let text = text
        .trim_matches(['[', ']', '\''])
        .trim_end_matches(['Z', ':']);
    let mut words: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let has_offset = words
            .last()
            .is_some_and(|last| last.starts_with(['+', '-']));
        match ZONE_NAMES.iter().find(|(name, _)| word.starts_with(name)) {
            Some(_) if has_offset => {}
            Some((name, offset)) if word == *name => words.push((*offset).into()),
            Some((name, _)) => words.push(word[name.len()..].into()),
            None if word.contains(':') => words.push(word.replace(',', ".")),
            None => words.push(word.into()),
        }
    }
    words.join(" ")
}

fn seconds(time: Timestamp) -> f64 {
    time.as_microsecond() as f64 / 1e6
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

fn parse_as(format: &str, text: &str) -> Option<f64> {
    let parts = strtime::parse(format, text).ok()?;
    let time: civil::DateTime = parts
        .to_datetime()
        .ok()
        .filter(|time| time.year() >= 1900)?;
    let offset = parts.offset().unwrap_or(Offset::UTC);
    offset.to_timestamp(time).ok().map(seconds)
}

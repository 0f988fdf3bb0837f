//! A line of a text log: perhaps a time, then a JSON object, `key=value` pairs or plain words.

use serde_json::{Map, Value};

use super::{json, time::Dates};

/// `Sat Jan 31 08:00:00 2026` has this many words.
const MAX_TIME_WORDS: usize = 5;

/// The line's fields, or nothing if it has none. Its own time is named `timestamp`. If it names no
/// fields, the words after the time are numbered from 2.
pub(super) fn parse(line: &str, dates: &mut Dates) -> Option<Value> {
    let object = line
        .find('{')
        .and_then(|start| serde_json::from_str(&line[start..]).ok());
    let mut fields = object.unwrap_or_else(|| pairs(line));
    // A web server writes the time in brackets, after the client.
    let starts = [Some(0), line.find(" [").map(|at| at + 1)];
    let mut rests = starts.into_iter().flatten().map(|start| &line[start..]);
    if let Some((time, rest)) = rests.find_map(|rest| split_time(rest, dates)) {
        if fields.is_empty() {
            let words = rest
                .split_whitespace()
                .filter(|word| !["-", "|"].contains(word));
            fields.extend(
                (2..)
                    .zip(words)
                    .map(|(place, word)| (place.to_string(), word.into())),
            );
        }
        fields.entry("timestamp").or_insert(time.into());
    }
    (!fields.is_empty()).then(|| fields.into())
}

/// Whether the line has fields, and a time among them.
pub(super) fn is_call(line: &str) -> bool {
    parse(line, &mut Dates::default()).is_some_and(|fields| json::has_time(&fields))
}

fn pairs(line: &str) -> Map<String, Value> {
    let mut fields = Map::new();
    let mut rest = line;
    while let Some((before, after)) = rest.split_once('=') {
        let key = before.rsplit([' ', '\t']).next().unwrap_or_default();
        let value;
        (value, rest) = match after.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"').unwrap_or((quoted, "")),
            None => after.split_once([' ', '\t']).unwrap_or((after, "")),
        };
        let is_name = |letter: char| letter.is_alphanumeric() || "_.-".contains(letter);
        if key.starts_with(char::is_alphabetic) && key.chars().all(is_name) {
            fields.insert(key.into(), value.trim_end_matches([',', ';']).into());
        }
    }
    fields
}

/// Splits after the longest run of words at the start that is a date and a time.
fn split_time<'a>(line: &'a str, dates: &mut Dates) -> Option<(&'a str, &'a str)> {
    let ends = line.match_indices(' ').take(MAX_TIME_WORDS);
    let splits: Vec<_> = ends.map(|(end, _)| line.split_at(end)).collect();
    // A time ends in digits or in AM or PM, which spares trying most of the other words.
    let could_end = |(time, _): &(&str, &str)| {
        let last = time.rsplit(' ').next().unwrap_or_default();
        let is_numeric = last.contains(|letter: char| letter.is_ascii_digit());
        time.contains(':')
            && (is_numeric && !last.contains(['=', '{', '"']) || ["AM", "PM"].contains(&last))
    };
    // In `08:00 PM,5` the line is a table's, and the time does not end at the space.
    let is_in_table = |rest: &str| {
        let word = rest
            .trim_start_matches(' ')
            .split(' ')
            .next()
            .unwrap_or_default();
        word.contains([',', ';', '\t']) && !word.contains(['=', '{'])
    };
    (splits.into_iter().rev().filter(could_end))
        .find(|(time, _)| dates.parse(time).is_some())
        .filter(|(_, rest)| !is_in_table(rest))
}

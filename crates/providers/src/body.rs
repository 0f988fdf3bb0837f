//! What an error's body says of waits and limits, in any provider's wording.

use std::time::Duration;

use serde_json::Value;

use crate::{Reply, ResetFormat, When, value};

/// Only the start of a message is searched, and longer details are not parsed.
pub(crate) const LONGEST_TEXT: usize = 8192;

/// The words after which a message gives a length of time, or a moment.
const LEAD_INS: &[&str] = &[
    "again in ",
    "again after ",
    "again at ",
    "retry in ",
    "retry after ",
    "retrying in ",
    "reset in ",
    "resets in ",
    "reset after ",
    "resets after ",
    "reset at ",
    "resets at ",
    "available in ",
    "wait for ",
    "wait ",
];

/// The fields of the error's details, however deep they lie. Some callers pass the whole body as
/// the message, so that is read too.
pub(crate) struct Details(Vec<Value>);

impl Details {
    pub fn of(reply: &Reply) -> Self {
        let texts = [reply.error_details, reply.error_message].into_iter();
        let texts = texts.filter(|text| text.len() <= LONGEST_TEXT);
        let json = texts.filter(|text| text.trim_start().starts_with(['{', '[']));
        Self(Vec::from_iter(
            json.filter_map(|text| serde_json::from_str(text).ok()),
        ))
    }

    /// The value of every field of this name. `name` is in lower case, with no `_` or `-`.
    pub fn fields(&self, name: &str) -> Vec<&Value> {
        let (mut found, mut unread) = (Vec::new(), Vec::from_iter(&self.0));
        while let Some(value) = unread.pop() {
            match value {
                Value::Array(items) => unread.extend(items),
                Value::Object(fields) => {
                    for (key, field) in fields {
                        let letters = key.bytes().filter(u8::is_ascii_alphanumeric);
                        match letters.map(|c| c.to_ascii_lowercase()).eq(name.bytes()) {
                            true => found.push(field),
                            false => unread.push(field),
                        }
                    }
                }
                _ => {}
            }
        }
        found
    }

    /// The limit headers that OpenRouter puts in the body.
    pub fn headers(&self) -> Vec<(&str, String)> {
        let maps = self.fields("headers").into_iter();
        let pairs = maps.filter_map(Value::as_object).flatten();
        pairs
            .filter_map(|(name, value)| Some((name.as_str(), text(value)?)))
            .collect()
    }

    pub fn wait(&self) -> Option<When> {
        let milliseconds = Some(ResetFormat::DeltaMilliseconds);
        let names = [
            ("retryafterms", milliseconds),
            ("retrydelay", None),
            ("retryafter", None),
            ("retryafterseconds", None),
            ("resetsinseconds", None),
            ("resetsat", None),
            ("resetat", None),
        ];
        names.into_iter().find_map(|(name, format)| {
            let mut texts = self.fields(name).into_iter().filter_map(text);
            texts.find_map(|text| value::when(&text, format).filter(When::is_a_wait))
        })
    }
}

pub(crate) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// The wait in a sentence such as "Please try again in 1m4.5s." `message` is in lower case.
pub(crate) fn wait_in_message(message: &str) -> Option<When> {
    let mut rests = LEAD_INS
        .iter()
        .flat_map(|words| message.match_indices(words))
        .map(|(at, words)| &message[at + words.len()..]);
    rests.find_map(|rest| {
        let word = rest.split([' ', ',', '"', ')']).next()?;
        let moment = value::instant(&word.trim_end_matches('.').to_ascii_uppercase());
        let wait = moment.map(When::At).or(length(rest).map(When::After));
        wait.filter(When::is_a_wait)
    })
}

/// Adds up the leading pairs of a number and a unit, as in "1m4.5s" or "2 hours and 5 minutes".
fn length(mut text: &str) -> Option<Duration> {
    let mut seconds = None;
    loop {
        for filler in [",", " ", "and ", "about ", "approximately ", "~"] {
            text = text.trim_start_matches(filler);
        }
        let (number, rest) = split_while(text, |c| c.is_ascii_digit() || c == '.');
        let (unit, rest) = split_while(rest.trim_start(), |c| c.is_ascii_alphabetic());
        let unit = match unit {
            "ms" | "millisecond" | "milliseconds" => Some(0.001),
            "s" | "sec" | "secs" | "second" | "seconds" => Some(1.0),
            "m" | "min" | "mins" | "minute" | "minutes" => Some(60.0),
            "h" | "hr" | "hrs" | "hour" | "hours" => Some(3600.0),
            "d" | "day" | "days" => Some(86_400.0),
            _ => None,
        };
        let Some((number, unit)) = value::amount(number).zip(unit) else {
            return value::span(seconds?);
        };
        *seconds.get_or_insert(0.0) += number * unit;
        text = rest;
    }
}

fn split_while(text: &str, wanted: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(seconds: f64) -> Option<When> {
        Some(When::After(Duration::from_secs_f64(seconds)))
    }

    const AT_60: Option<When> = Some(When::At(1_800_000_060_000_000));

    #[test]
    fn a_wait_is_read_from_a_sentence() {
        for (message, expected) in [
            ("Please try again in 1m4.5s. Visit us.", after(64.5)),
            ("Please try again in 250ms.", after(0.25)),
            ("Please retry in 26.66s.", after(26.66)),
            ("Please retry after 6 seconds. Or upgrade.", after(6.0)),
            ("Try again in 2 hours and 5 minutes", after(7500.0)),
            ("Your quota will reset after 1h2m3s.", after(3723.0)),
            ("Expected available in 56 seconds.", after(56.0)),
            ("Please wait 30 seconds before retrying", after(30.0)),
            ("Limit resets at 2027-01-15T08:01:00Z.", AT_60),
            ("Please wait a few minutes before you try again.", None),
            ("Try again in 3 different ways", None),
            ("Try again in 0s", None),
            ("Try again in 9999 days", None),
        ] {
            let found = wait_in_message(&message.to_lowercase());
            assert_eq!(found, expected, "{message}");
        }
    }

    #[test]
    fn a_wait_is_read_from_a_field_at_any_depth() {
        for (json, expected) in [
            (r#"[{"error":{"details":[{"retryDelay":"21s"}]}}]"#, 21.0),
            (r#"{"retry_after":1.5,"global":false}"#, 1.5),
            (r#"{"retry_after_ms":250,"retry_after":1}"#, 0.25),
            (r#"{"resets_in_seconds":90}"#, 90.0),
        ] {
            let reply = Reply {
                error_details: json,
                ..Reply::default()
            };
            assert_eq!(Details::of(&reply).wait(), after(expected), "{json}");
        }
        let reply = Reply {
            error_message: r#"{"error":{"resets_at":1800000060}}"#,
            ..Reply::default()
        };
        assert_eq!(Details::of(&reply).wait(), AT_60);
    }
}

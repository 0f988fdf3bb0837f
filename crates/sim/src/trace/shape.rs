//! Tells a log's shape from its beginning. The file's name plays no part.

use serde_json::Value;

use super::{agents, events, log_line, table, text::Text};

/// How many lines are looked at.
const LINES: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    Table,
    /// A record on each line: JSON, or `key=value` pairs.
    Lines,
    /// JSON that is not laid out in lines, such as one large array.
    Document,
    /// A session of Claude Code or Codex.
    AgentLog,
    /// The output of `forepace export` or `forepace events --json`.
    Events,
}

impl Shape {
    pub fn of(text: &Text) -> Self {
        let lines: Vec<_> = lines(&text.head).take(LINES).collect();
        let first = lines.first().copied().unwrap_or_default();
        let is_spread = is_spread_over_lines(&text.head);
        let objects: Vec<Value> = match is_spread {
            true => first_values(&text.head),
            false => lines.iter().copied().filter_map(object).collect(),
        };
        let are_most = !objects.is_empty() && objects.len() * 2 >= lines.len();

        if objects.iter().any(events::is_event) {
            Self::Events
        } else if objects.iter().any(agents::is_entry) || agents::begins_session(first) {
            Self::AgentLog
        } else if is_spread || first.starts_with('{') && object(first).is_none() && !are_most {
            Self::Document
        } else if first.starts_with('{')
            || are_most
            || lines.iter().any(|line| log_line::is_call(line)) && !table::has_headings(text)
        {
            Self::Lines
        } else {
            Self::Table
        }
    }
}

/// Whether the text opens an array, or an object that goes on in the next line.
pub(super) fn is_spread_over_lines(head: &str) -> bool {
    let first = lines(head).next().unwrap_or_default();
    match first.strip_prefix('[').map(str::trim_start) {
        Some(rest) => rest.is_empty() || rest.starts_with(['{', '[', ']']),
        None => first.starts_with('{') && first.ends_with(['{', '[']),
    }
}

/// Those that are not empty or comments.
fn lines(head: &str) -> impl Iterator<Item = &str> {
    let is_comment = |line: &str| ["#", "//", "```"].iter().any(|mark| line.starts_with(mark));
    (head.lines().map(str::trim)).filter(move |line| !line.is_empty() && !is_comment(line))
}

fn object(line: &str) -> Option<Value> {
    serde_json::from_str(line.trim_end_matches(','))
        .ok()
        .filter(Value::is_object)
}

/// The first values of an array, or of a run of values.
fn first_values(head: &str) -> Vec<Value> {
    let mut rest = head.trim_start().trim_start_matches('[');
    let next = || {
        let mut values = serde_json::Deserializer::from_str(rest).into_iter();
        let value = values.next()?.ok()?;
        rest = rest[values.byte_offset()..]
            .trim_start()
            .trim_start_matches(',');
        Some(value)
    };
    std::iter::from_fn(next).take(LINES).collect()
}

//! The session logs of Claude Code and Codex. Both write a reply's usage several times, and copy
//! it into the sessions that branch off, so each reply is counted by what identifies it.

use std::{collections::HashMap, path::Path};

use serde_json::Value;

use super::{
    Format, Layout, TraceError,
    json::{self, field},
    names::is_none,
    rows::{MAX_COST, Rows},
    text::Text,
    time::Dates,
};

struct Program {
    kind: &'static str,
    /// The path of a reply's usage, and the counts in it that add up to all its tokens.
    usage: &'static str,
    counts: &'static [&'static str],
}

const CLAUDE: Program = Program {
    kind: "Claude Code sessions",
    usage: "message.usage",
    counts: &[
        "input_tokens",
        "output_tokens",
        "cache_creation_input_tokens",
        "cache_read_input_tokens",
    ],
};
/// Its input includes what was cached, and its output the reasoning.
const CODEX: Program = Program {
    kind: "Codex sessions",
    usage: "payload.info.last_token_usage",
    counts: &["input_tokens", "output_tokens"],
};
const CODEX_TOTAL: &str = "payload.info.total_token_usage";

pub(super) fn is_entry(entry: &Value) -> bool {
    let is_codex = ["session_meta", "event_msg", "turn_context"].contains(&text(entry, "type"));
    let is_claude = entry.get("sessionId").is_some() && entry["message"].is_object();
    let is_reply = !text(entry, "message.id").is_empty() && field(entry, CLAUDE.usage).is_object();
    is_codex && entry["payload"].is_object()
        || is_claude
        || is_reply && entry["timestamp"].is_string()
}

/// A first line with an image in it is too long to be parsed from the head of the file.
pub(super) fn begins_session(line: &str) -> bool {
    line.starts_with("{\"parentUuid\":")
}

#[derive(Default)]
pub(super) struct AgentLogs {
    /// For each Codex session, the first of the sessions that it was forked from.
    roots: HashMap<String, String>,
    dates: Dates,
}

/// What the earlier lines of a file have said.
struct Session {
    root: String,
    project: Option<String>,
    /// Codex's running totals.
    total: Value,
}

struct Reply {
    program: &'static Program,
    id: String,
    usage: Value,
}

impl AgentLogs {
    pub fn read(
        &mut self,
        log: Text,
        file: &str,
        format: &Format,
        rows: &mut Rows,
    ) -> Result<(), TraceError> {
        let mut session = Session {
            root: last_part(file).into(),
            project: None,
            total: Value::Null,
        };
        let folder = Path::new(file).parent().and_then(Path::file_name);
        let folder = folder.unwrap_or_default().to_string_lossy();
        json::for_each_entry(log, rows, |entry, place, rows| {
            self.follow(entry, &mut session);
            let reply =
                claude_reply(entry, file, place.1).or_else(|| codex_reply(entry, &mut session));
            let Some(reply) = reply else {
                rows.skip("no usage", place);
                return Ok(());
            };
            let time = text(entry, format.time_column.as_deref().unwrap_or("timestamp"));
            let Some(seconds) = self.dates.parse(time).and_then(|time| time.either()) else {
                rows.skip("no time", place);
                return Ok(());
            };
            let identity = match format.identity_column.as_deref() {
                Some(path) if is_none(path) => None,
                Some(path) => Some(text(entry, path)),
                None => Some(session.project.as_deref().unwrap_or(&folder)),
            };
            let cost = (reply.cost(entry, format))
                .map_err(|error| error.at(format!("{} {}", place.0, place.1)))?;
            match rows.push_once(&reply.id, seconds, identity, cost)? {
                // A reply's first lines hold only part of its output, and its copies are later.
                Some(row) => {
                    (row.seconds, row.cost) = (row.seconds.min(seconds), row.cost.max(cost));
                    rows.skip("a reply already counted", place);
                    Ok(())
                }
                None => rows.add_layout(reply.program.layout(format), true),
            }
        })
    }

    fn follow(&mut self, entry: &Value, session: &mut Session) {
        if session.project.is_none() {
            let folders = ["cwd", "payload.cwd"].map(|path| last_part(text(entry, path)));
            session.project = folders
                .into_iter()
                .find(|name| !name.is_empty())
                .map(Into::into);
        }
        let id = text(entry, "payload.id");
        if text(entry, "type") == "session_meta" && !id.is_empty() {
            let parent = entry["payload"]["forked_from_id"].as_str().unwrap_or(id);
            session.root = self.roots.get(parent).map_or(parent, String::as_str).into();
            self.roots.insert(id.into(), session.root.clone());
        }
    }
}

fn claude_reply(entry: &Value, file: &str, place: u64) -> Option<Reply> {
    let usage = field(entry, CLAUDE.usage);
    let ids = ["message.id", "requestId", "uuid"].map(|path| text(entry, path));
    let id = ids.into_iter().find(|id| !id.is_empty());
    // An error that Claude Code words as a reply has a usage of zero.
    (CLAUDE.tokens(usage) > 0.0).then(|| Reply {
        program: &CLAUDE,
        id: id.map_or_else(|| format!("{file}:{place}"), Into::into),
        usage: usage.clone(),
    })
}

/// Codex repeats its last count whenever it shows the limits, so a reply is a rise in the total.
fn codex_reply(entry: &Value, session: &mut Session) -> Option<Reply> {
    let (last, total) = (field(entry, CODEX.usage), field(entry, CODEX_TOTAL));
    if text(entry, "payload.type") != "token_count" || total.is_object() && *total == session.total
    {
        return None;
    }
    let rise = |(name, count): (&String, &Value)| {
        let rise = json::number(count)? - json::number(&session.total[name]).unwrap_or(0.0);
        Some((name.clone(), Value::from(rise.max(0.0))))
    };
    let usage = match total.as_object() {
        Some(counts) if !last.is_object() => counts.iter().filter_map(rise).collect(),
        _ => last.clone(),
    };
    let mark = if total.is_object() {
        session.total = total.clone();
        total
    } else {
        &entry["timestamp"]
    };
    (CODEX.tokens(&usage) > 0.0).then(|| Reply {
        program: &CODEX,
        id: format!("{} {mark} {last}", session.root),
        usage,
    })
}

impl Reply {
    fn cost(&self, entry: &Value, format: &Format) -> Result<f64, TraceError> {
        let cost = match format.cost_column.as_deref() {
            None => self.program.tokens(&self.usage),
            Some(names) if is_none(names) => 1.0,
            Some(names) => (names.split('+').map(str::trim))
                .map(|name| self.count(entry, name))
                .sum::<Result<f64, _>>()?,
        };
        let problem = || TraceError::Invalid("the cost is not a number from 0 to 1e15".into());
        Some(cost)
            .filter(|cost| (0.0..=MAX_COST).contains(cost))
            .ok_or_else(problem)
    }

    /// By its name in the usage, or by its path in the line.
    fn count(&self, entry: &Value, name: &str) -> Result<f64, TraceError> {
        let usual = self.program.counts;
        let found = json::number(&self.usage[name]).or(json::number(field(entry, name)));
        found
            .or(usual.contains(&name).then_some(0.0))
            .ok_or_else(|| {
                TraceError::Invalid(format!(
                    "--cost-column: the reply has no count {name:?}; the usual ones are {}",
                    usual.join(", ")
                ))
            })
    }
}

impl Program {
    fn tokens(&self, usage: &Value) -> f64 {
        let counts = self
            .counts
            .iter()
            .filter_map(|name| json::number(&usage[name]));
        let total = counts.reduce(|sum, count| sum + count);
        total
            .or(json::number(&usage["total_tokens"]))
            .unwrap_or(0.0)
    }

    fn layout(&self, format: &Format) -> Layout {
        let chosen = |option: &Option<String>, usual: String| {
            Some(option.clone().unwrap_or(usual)).filter(|name| !is_none(name))
        };
        Layout {
            kind: self.kind.into(),
            time: format.time_column.as_deref().unwrap_or("timestamp").into(),
            cost: chosen(&format.cost_column, self.counts.join(" + ")),
            identity: chosen(&format.identity_column, "the project's folder".into()),
        }
    }
}

fn text<'a>(entry: &'a Value, path: &str) -> &'a str {
    field(entry, path).as_str().unwrap_or_default()
}

fn last_part(path: &str) -> &str {
    path.rsplit(['/', '\\'])
        .find(|part| !part.is_empty())
        .unwrap_or_default()
}

//! The functions that rules can call.

use cel::common::ast::CallExpr;

use super::{Compiler, Value, pattern};
use crate::action::parse_duration;
use crate::suggest::did_you_mean;
use crate::tree::{Flag, Number, Search};

/// Each function's name, and a call of it.
const FUNCTIONS: [(&str, &str); 11] = [
    ("startsWith", r#"intent.scope.startsWith("org:acme")"#),
    ("endsWith", r#"pool.id.endsWith("/tokens")"#),
    ("contains", r#"intent.identity.contains("test")"#),
    ("matches", r#"intent.identity.matches("^ci-[0-9]+$")"#),
    ("size", "size(intent.scope)"),
    ("double", "double(intent.labels.weight)"),
    ("int", "int(intent.labels.attempt)"),
    ("duration", r#"duration("5m")"#),
    ("has", "has(pool.tte_p90)"),
    (
        "exists",
        r#"["a", "b"].exists(x, intent.scope.startsWith(x))"#,
    ),
    ("all", r#"["a", "b"].all(x, x in intent.labels)"#),
];

impl Compiler {
    /// `a.f(b)` and `f(a, b)` are the same call.
    pub(super) fn function(&mut self, call: &CallExpr) -> Result<Value, String> {
        let name = call.func_name.as_str();
        let Some((_, example)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            let hint = did_you_mean(name, FUNCTIONS.map(|(known, _)| known));
            return Err(format!("there is no function `{name}`{hint}"));
        };
        let misused = || format!("`{name}` is called like this: {example}");
        let arguments: Vec<_> = call
            .target
            .as_deref()
            .into_iter()
            .chain(&call.args)
            .collect();
        let role = format!("an argument of `{name}`");
        match arguments.as_slice() {
            [only] => convert(name, self.value(only)?, &role)?.map(Value::Number),
            [text, part] => {
                search(name, self.value(text)?, self.value(part)?, &role)?.map(Value::Flag)
            }
            _ => None,
        }
        .ok_or_else(misused)
    }
}

/// The functions of one argument, or `None` if `name` is not among them.
fn convert(name: &str, value: Value, role: &str) -> Result<Option<Number>, String> {
    let numeric = |value: Value| match value {
        Value::Text(text) => Ok(Number::Parse(text)),
        other => other.number(role),
    };
    Ok(Some(match (name, value) {
        ("size", Value::Labels) => Number::Field(|facts| facts.intent.labels.len() as f64),
        ("size", value) => Number::Length(value.text(role)?),
        ("double", value) => numeric(value)?,
        ("int", value) => Number::Truncate(numeric(value)?.into()),
        ("duration", value) => {
            Number::Constant(parse_duration(&value.quoted(role)?)?.as_secs_f64())
        }
        _ => return Ok(None),
    }))
}

/// The functions of two arguments, or `None` if `name` is not among them.
fn search(name: &str, text: Value, part: Value, role: &str) -> Result<Option<Flag>, String> {
    let place = match name {
        "startsWith" => Search::Start,
        "endsWith" => Search::End,
        "contains" => Search::Anywhere,
        "matches" => {
            let pattern = pattern::compile(&part.quoted("the pattern of `matches`")?)
                .map_err(|error| format!("the pattern of `matches` is not valid: {error}"))?;
            return Ok(Some(Flag::Matches(text.text(role)?, pattern)));
        }
        _ => return Ok(None),
    };
    Ok(Some(Flag::Search(
        place,
        text.text(role)?,
        part.text(role)?,
    )))
}

//! Turns a JSON body or a query string into a request message.

use axum::{
    body::{Body, to_bytes},
    extract::Query,
    http::{StatusCode, Uri},
};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use tokio::time::timeout;
use tonic::Status;

use super::Error;
use crate::{
    decode_text,
    limits::{MAX_MESSAGE_BYTES, REQUEST_TIMEOUT},
};

/// A query string has no types, so these are the requests' fields that are not text or numbers.
const LISTS: [&str; 2] = ["types", "verdicts"];
const FLAGS: [&str; 5] = ["budgets", "curves", "history", "stop_at_end", "stopAtEnd"];

/// Fields whose values may be written `high` as well as `URGENCY_HIGH`.
const ENUMS: [(&str, &str); 3] = [
    ("subject", "SUBJECT_"),
    ("urgency", "URGENCY_"),
    ("verdicts", "VERDICT_"),
];

pub async fn body<T: DeserializeOwned>(body: Body) -> Result<T, Error> {
    let too_slow = |_| Status::deadline_exceeded("the body did not arrive in time");
    let too_large = |_| {
        let problem = format!("the body is over {} KiB", MAX_MESSAGE_BYTES >> 10);
        let cause = Status::out_of_range(problem);
        Error::new(StatusCode::PAYLOAD_TOO_LARGE, &cause)
    };
    let bytes = timeout(REQUEST_TIMEOUT, to_bytes(body, MAX_MESSAGE_BYTES)).await;
    let bytes = bytes.map_err(too_slow)?.map_err(too_large)?;
    let parse = || anyhow::Ok(serde_json::from_str(&decode_text(&bytes)?)?);
    match parse() {
        Ok(Value::Object(fields)) => message(fields),
        Ok(_) => Err(invalid("the body must be a JSON object".into())),
        Err(error) => Err(invalid(format!("the body is not JSON: {error}"))),
    }
}

pub fn query<T: DeserializeOwned>(uri: &Uri) -> Result<T, Error> {
    let pairs = Query::<Vec<(String, String)>>::try_from_uri(uri);
    let mut fields = Map::new();
    for (name, text) in pairs.map_err(|error| invalid(error.body_text()))?.0 {
        let value = if FLAGS.contains(&name.as_str()) {
            match text.to_ascii_lowercase().as_str() {
                "" | "1" | "true" => true.into(),
                "0" | "false" => false.into(),
                _ => return Err(invalid(format!("{name}: must be true or false"))),
            }
        } else if text.is_empty() {
            continue;
        } else if LISTS.contains(&name.as_str()) {
            let mut items = match fields.remove(&name) {
                Some(Value::Array(earlier)) => earlier,
                _ => Vec::new(),
            };
            items.extend(text.split(',').map(|item| item.trim().into()));
            items.into()
        } else {
            text.into()
        };
        fields.insert(name, value);
    }
    message(fields)
}

fn message<T: DeserializeOwned>(mut fields: Map<String, Value>) -> Result<T, Error> {
    // In protobuf's JSON mapping, null stands for a field's default.
    fields.retain(|_, value| !value.is_null());
    for (name, prefix) in ENUMS {
        if let Some(value) = fields.get_mut(name) {
            spell_out(value, prefix);
        }
    }
    serde_path_to_error::deserialize(Value::Object(fields)).map_err(|error| {
        // Two of the generated code's messages are not fit to be read.
        let text = (error.to_string().replace("expected expected", "expected")).replace(
            "data did not match any variant of untagged enum Content",
            "must be a number",
        );
        // The error repeats what was sent, which may be long.
        invalid(format!("{text:.600}"))
    })
}

fn spell_out(value: &mut Value, prefix: &str) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| spell_out(item, prefix)),
        Value::String(word) => {
            word.make_ascii_uppercase();
            if !word.starts_with(prefix) {
                word.insert_str(0, prefix);
            }
        }
        _ => {}
    }
}

fn invalid(problem: String) -> Error {
    Status::invalid_argument(problem).into()
}

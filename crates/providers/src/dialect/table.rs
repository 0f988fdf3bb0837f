//! Runs a dialect's table of cases. A case is a reply, one field a line, and a summary of what
//! must be read from it. Absolute times are written as seconds from 2027-01-15T08:00:00Z.

use std::fmt::Write;

use crate::{Observation, ProviderSettings, Reading, Reply, When, read};

pub fn check(provider: &str, cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let mut reply = Reply {
            now: 1_800_000_000_000_000,
            ..Reply::default()
        };
        let (mut headers, mut pools) = (Vec::new(), Vec::new());
        for line in text.lines() {
            let (name, value) = line.trim().split_once(':').unwrap();
            match (name, value.trim()) {
                ("status", status) => reply.status = status.parse().unwrap(),
                ("type", text) => reply.error_type = text,
                ("code", text) => reply.error_code = text,
                ("message", text) => reply.error_message = text,
                ("details", json) => reply.error_details = json,
                ("model", model) => reply.model = model,
                ("pool", pool) => pools.push(pool),
                header => headers.push(header),
            }
        }
        (reply.headers, reply.pools) = (&headers, &pools);
        let observation = read(provider, &ProviderSettings::default(), &reply);
        assert_eq!(summary(&observation), *expected, "from\n{text}");
    }
}

pub fn summary(observation: &Observation) -> String {
    let mut parts: Vec<String> = observation.readings.iter().map(reading).collect();
    if let Some(refusal) = &observation.refusal {
        let retry = refusal.retry.map(when).unwrap_or_default();
        parts.push(format!("{:?} of {:?}{retry}", refusal.class, refusal.reach));
    }
    if observation.cached {
        parts.push("cached".into());
    }
    if observation.all_gauges {
        parts.push("no other gauge".into());
    }
    if observation.malformed > 0 {
        parts.push(format!("{} malformed", observation.malformed));
    }
    parts.join("; ")
}

fn reading(reading: &Reading) -> String {
    let figure = |figure: Option<f64>| figure.map_or("?".into(), |figure| figure.to_string());
    let (remaining, limit) = (figure(reading.remaining), figure(reading.limit));
    let mut text = format!("{} {remaining}/{limit}", reading.name);
    text.extend(reading.refill.map(|refill| format!(" {refill:?}")));
    match (reading.window, reading.usual_window) {
        (Some(window), _) => write!(text, " per {window:?}").unwrap(),
        (None, Some(window)) => write!(text, " usually {window:?}").unwrap(),
        (None, None) => {}
    }
    text.extend(reading.reset.map(when));
    text.extend(reading.follows.as_ref().map(|pool| format!(" with {pool}")));
    text
}

fn when(when: When) -> String {
    match when {
        When::At(micros) => format!(" at {}", (micros - 1_800_000_000_000_000) as f64 / 1e6),
        When::After(wait) => format!(" in {wait:?}"),
    }
}

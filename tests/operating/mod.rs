//! What an operator does with a running daemon.

mod notifying;
mod seeing_why;
mod stepping_in;

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::support::{Daemon, Process, Run, wait_until};

const THROTTLED: i32 = 75;

/// Starts `forepace ask`, and returns once the daemon holds it.
fn hold(daemon: &Daemon, arguments: &str) -> Process {
    let queued = || daemon.cli("queue --json").json()["total"].as_u64().unwrap();
    let (before, mut command) = (queued(), daemon.command());
    command.args(["ask", "--max-wait", "1h"]);
    let process = command.args(arguments.split(' ')).start();
    wait_until("the ask to be held", || (queued() > before).then_some(()));
    process
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// A refusal which says that GitHub's quota is spent for most of a day.
pub fn day_long_refusal() -> Value {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    json!({"provider": "github", "status": 429, "headers": {
        "retry-after": "80000", "x-ratelimit-limit": "5000", "x-ratelimit-remaining": "0",
        "x-ratelimit-reset": (now + 80_000).to_string(), "x-ratelimit-resource": "core",
    }})
}

fn out_of_money() -> Value {
    json!({"provider": "openai", "model": "m", "status": 429, "error_code": "insufficient_quota"})
}

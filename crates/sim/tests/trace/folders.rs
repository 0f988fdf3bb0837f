//! Folders, and the logs of Claude Code, Codex and forepace.

use std::fs;

use forepace_sim::trace::{Format, Summary, Trace, TraceError};
use serde_json::{Value, json};

use crate::{gzip, pairs};

fn read(files: &[(&str, Vec<u8>)], format: &Format) -> Result<(Trace, Summary), TraceError> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    Trace::read(&[folder.path().into()], format)
}

fn lines(values: &[Value]) -> Vec<u8> {
    values
        .iter()
        .flat_map(|value| format!("{value}\n").into_bytes())
        .collect()
}

fn at(second: u32) -> String {
    format!("2026-01-31T08:00:{second:02}.000Z")
}

#[test]
fn a_folder_is_one_trace_whatever_its_files_are_like() {
    let old = "time,user,tokens\n2026-01-31 08:00:00,a,1\n";
    let files = [
        (
            "api.log",
            lines(&[json!({"ts": at(9), "user": "b", "tokens": 3})]),
        ),
        ("old/api.log.2.gz", gzip(old)),
        ("day.csv", old.replace(":00,", ":05,").into()),
        ("day.csv.gz", gzip(&old.replace(":00,", ":05,"))),
        ("notes.txt", "Copied from the server.\n".into()),
        ("README.md", "1,2\n".into()),
        (".cache/x.csv", "1,2\n".into()),
    ];
    let (trace, summary) = read(&files, &Format::default()).unwrap();
    assert_eq!(pairs(&trace), [(0.0, 1.0), (5.0, 1.0), (9.0, 3.0)]);
    assert_eq!((summary.files, summary.left_out.len()), (3, 1));

    let mixed = [files[0].clone(), ("z.csv", "seconds,cost\n1,2\n".into())];
    let error = read(&mixed, &Format::default()).unwrap_err().to_string();
    assert!(
        error.contains("z.csv: some of the files have dates"),
        "{error}"
    );
}

#[test]
fn a_claude_code_reply_counts_once_at_its_full_size() {
    let reply = |second, id: &str, output| {
        let usage = json!({"input_tokens": 1, "output_tokens": output, "cache_creation_input_tokens": 200, "cache_read_input_tokens": 3000});
        json!({"timestamp": at(second), "sessionId": "s", "cwd": "/home/me/web", "message": {"id": id, "usage": usage}})
    };
    let session = [
        json!({"type": "summary", "leafUuid": "x"}),
        json!({"timestamp": at(0), "sessionId": "s", "message": {"role": "user"}, "toolUseResult": {"totalTokens": 9}}),
        reply(1, "a", 10),
        reply(2, "a", 40),
        json!({"timestamp": at(3), "sessionId": "s", "message": {"id": "e", "usage": {"input_tokens": 0}}}),
    ];
    let files = [
        ("projects/web/s.jsonl", lines(&session)),
        (
            "projects/web/s/subagents/agent.jsonl",
            lines(&[reply(20, "a", 10), reply(21, "b", 50)]),
        ),
        (
            "history.jsonl",
            lines(&[json!({"display": "hi", "timestamp": 1_769_846_400_000_u64})]),
        ),
        ("stats.csv", "date,tokens\n2026-01-31,5\n".into()),
    ];
    let (trace, _) = read(&files, &Format::default()).unwrap();
    assert_eq!(pairs(&trace), [(0.0, 3241.0), (20.0, 3251.0)]);
    assert_eq!(trace.identities, ["web"]);
    let array = format!("{:#}", json!(session));
    assert_eq!(crate::read(&array, &Format::default()), [(0.0, 3241.0)]);

    let format = Format {
        cost_column: Some("input_tokens+message.usage.output_tokens".into()),
        identity_column: Some("sessionId".into()),
        ..Format::default()
    };
    let (trace, _) = read(&files, &format).unwrap();
    assert_eq!(
        (trace.rows[0].cost, trace.identities[0].as_str()),
        (41.0, "s")
    );
}

#[test]
fn a_codex_reply_counts_once_through_repeats_and_forks() {
    let meta = |id: &str, parent: Option<&str>| json!({"type": "session_meta", "payload": {"id": id, "forked_from_id": parent, "cwd": "C:\\code\\api"}});
    let usage = |input: u32| json!({"input_tokens": input, "cached_input_tokens": 50, "output_tokens": input / 10});
    let count = |second, total, last: Option<u32>| {
        let info = json!({"total_token_usage": usage(total), "last_token_usage": last.map(usage)});
        json!({"timestamp": at(second), "type": "event_msg", "payload": {"type": "token_count", "info": info}})
    };
    let first = [
        meta("a", None),
        json!({"timestamp": at(0), "type": "event_msg", "payload": {"type": "token_count", "info": null}}),
        count(1, 100, Some(100)),
        count(2, 100, Some(100)),
        count(3, 300, None),
    ];
    let fork = [
        meta("b", Some("a")),
        count(10, 100, Some(100)),
        count(10, 300, None),
        count(11, 700, Some(400)),
    ];
    let files = [
        ("sessions/2026/rollout-1.jsonl", lines(&first)),
        ("archived_sessions/rollout-1.jsonl", lines(&first)),
        ("sessions/2026/rollout-2.jsonl", lines(&fork)),
        // Another session that happens to begin with the same counts.
        (
            "sessions/2026/rollout-3.jsonl",
            lines(&[meta("c", None), count(21, 100, Some(100))]),
        ),
    ];
    let (trace, _) = read(&files, &Format::default()).unwrap();
    assert_eq!(
        pairs(&trace),
        [(0.0, 110.0), (2.0, 220.0), (10.0, 440.0), (20.0, 110.0)]
    );
    assert_eq!(trace.identities, ["api"]);
}

#[test]
fn an_event_log_gives_each_call_at_its_reported_cost() {
    let event = |second, kind: &str, lease: &str, verdict: Option<&str>, tokens| {
        let costs = json!([{"pool_id": "a/tokens", "amount": tokens}, {"pool_id": "a/requests", "amount": 1}]);
        let call = json!({"identity": "ci", "lease_id": lease, "verdict": verdict, "costs": costs});
        json!({"sequence": format!("{second}"), "time": at(second), kind: call})
    };
    let approve = |second, lease, tokens| {
        event(
            second,
            "intent_decided",
            lease,
            Some("VERDICT_APPROVE"),
            tokens,
        )
    };
    let log = lines(&[
        approve(1, "reported", 100),
        approve(2, "cancelled", 200),
        approve(3, "expired", 300),
        event(4, "intent_decided", "", Some("VERDICT_THROTTLE"), 400),
        event(5, "usage_observed", "reported", None, 60),
        event(6, "lease_cancelled", "cancelled", None, 0),
        event(7, "usage_observed", "", None, 7),
    ]);
    // Two exports of one daemon overlap.
    let files = [("monday.jsonl", log.clone()), ("tuesday.jsonl", log)];
    let error = read(&files, &Format::default()).unwrap_err().to_string();
    assert!(
        error.ends_with("choose among a/requests, a/tokens with --pool"),
        "{error}"
    );
    let format = Format {
        pool: Some("a/tokens".into()),
        ..Format::default()
    };
    let (trace, _) = read(&files, &format).unwrap();
    assert_eq!(pairs(&trace), [(0.0, 60.0), (2.0, 300.0), (6.0, 7.0)]);
}

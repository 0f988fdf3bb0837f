//! The faults that proxies for these APIs keep having. `upstreams` has those of the connection.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use serde_json::json;

use super::{CHAT, PROMPT, STREAMED_PROMPT, Stack, USAGE, wait_for_pool};

const ONE_CALL: &str = "[pools.\"github/core\"]\nlimit = 1\nwindow = \"1h\"\n";

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn zstd(text: &str) -> Vec<u8> {
    compress_to_vec(text.as_bytes(), CompressionLevel::Fastest)
}

#[test]
fn each_event_arrives_before_the_next_is_sent() {
    let mut stack = Stack::start("openai");
    let mut client = stack.proxy.send(CHAT, &[], STREAMED_PROMPT);
    let (_, mut upstream) = stack.provider.next();
    upstream.begin_events(&[]);
    assert_eq!(client.read_head().status(), 200);
    for chunk in [": ping\n\n", "data: {\"choi", "ces\":[]}\n\n"] {
        upstream.send_chunk(chunk);
        assert_eq!(client.read_chunk(), chunk.as_bytes());
    }
    let last = upstream.send_event(USAGE);
    upstream.send_chunk("");
    assert_eq!(
        [client.read_chunk(), client.read_chunk()],
        [last.as_bytes(), b""]
    );
    assert!(stack.proxy.totals().contains("1 call, 123 tokens"));
}

#[test]
fn no_status_is_sent_before_the_providers_own() {
    let stack = Stack::start("anthropic");
    let mut client = stack.proxy.send("POST /v1/messages", &[], STREAMED_PROMPT);
    let (_, upstream) = stack.provider.next();
    assert!(client.is_silent());
    let error = r#"{"type":"error","error":{"type":"overloaded_error"}}"#;
    upstream.reply(529, &[], error);
    let reply = client.read();
    assert_eq!((reply.status(), &*reply.text()), (529, error));
    assert!(stack.provider.has_no_call());
}

#[test]
fn a_disconnect_cancels_the_call_upstream() {
    let stack = Stack::start("openai");
    for has_begun in [true, false] {
        let prompt = if has_begun { STREAMED_PROMPT } else { PROMPT };
        let mut client = stack.proxy.send(CHAT, &[], prompt);
        let (_, mut upstream) = stack.provider.next();
        if has_begun {
            upstream.begin_events(&[]);
            client.read_head();
        }
        drop(client);
        assert_eq!(upstream.read_to_close(), b"");
    }
}

#[test]
fn a_cut_stream_is_counted_and_does_not_look_whole() {
    let config = "[pools.\"anthropic/m/input_tokens\"]\nlimit = 10000\nwindow = \"1h\"\n";
    let mut stack = Stack::with_config(config, "anthropic");
    let mut client = stack.proxy.send("POST /v1/messages", &[], STREAMED_PROMPT);
    let (_, mut upstream) = stack.provider.next();
    upstream.begin_events(&[]);
    client.read_head();
    let usage = json!({"input_tokens": 700, "output_tokens": 1});
    let delta = json!({"text": "x".repeat(200)});
    for event in [
        json!({"message": {"usage": usage}}),
        json!({"delta": delta}),
    ] {
        upstream.send_event(event);
        client.read_chunk();
    }
    drop(upstream);
    assert_eq!(client.read_to_close(), b"");
    assert!(stack.proxy.totals().contains("1 call, 750 tokens"));
    wait_for_pool(
        &stack.daemon,
        "anthropic/m/input_tokens",
        "remaining",
        9300.0,
    );
}

#[test]
fn a_stream_that_tells_no_usage_is_counted_by_its_prompt_and_its_text() {
    let mut stack = Stack::start("openai");
    let prompt = json!({"model": "m", "stream": true, "input": "x".repeat(400)});
    let mut client = stack.proxy.send(CHAT, &[], prompt.to_string());
    let (_, mut upstream) = stack.provider.next();
    upstream.begin_events(&[]);
    upstream.send_event(json!({"choices": [{"delta": {"content": "x".repeat(40)}}]}));
    upstream.send_chunk("");
    client.read();
    assert!(stack.proxy.totals().contains("1 call, 110 tokens"));
}

/// These are the requests that Claude Code's gateway protocol describes.
#[test]
fn every_end_to_end_header_and_byte_passes_both_ways() {
    let stack = Stack::start("anthropic");
    let body = "{ \"stream\":false,\n\t\"model\" : \"m\", \"a\":1.50, \"a\":\"\\u00e9é\" }\n";
    let headers = [
        "anthropic-beta: first-2026-01-01,second",
        "anthropic-beta: third",
        "anthropic-version: 2023-06-01",
        "x-api-key: key",
        "x-claude-code-session-id: 1",
        "x-not-invented-yet: 1",
    ];
    let replied = ["anthropic-ratelimit-unified-new: 1", "request-id: 7"];
    for request in [
        "POST /v1/messages?beta=true",
        "POST /v1/messages/count_tokens?a=%2F+b",
    ] {
        let mut client = stack.proxy.send(request, &headers, body);
        let seen = stack.provider.answer(400, &replied, body);
        assert_eq!(seen.line, format!("{request} HTTP/1.1"));
        let mut passed: Vec<_> = (seen.headers.iter())
            .filter(|(name, _)| !["host", "content-length"].contains(&name.as_str()))
            .map(|(name, value)| format!("{name}: {value}"))
            .collect();
        passed.sort();
        assert_eq!(
            (passed, seen.text()),
            (headers.map(String::from).into(), body.into())
        );
        assert_eq!(
            seen.header("host"),
            stack.provider.url().strip_prefix("http://")
        );
        let reply = client.read();
        assert_eq!((reply.status(), &*reply.text()), (400, body));
        assert_eq!(reply.header("anthropic-ratelimit-unified-new"), Some("1"));
        assert_eq!(reply.header("request-id"), Some("7"));
    }
    let mut client = stack.proxy.send("HEAD /api/hello", &[], "");
    let (_, mut upstream) = stack.provider.next();
    upstream.send_head("HTTP/1.1 200 OK", &["content-length: 5"]);
    assert_eq!(client.read_head().header("content-length"), Some("5"));
}

#[test]
fn hop_by_hop_headers_stop_at_the_proxy() {
    let stack = Stack::start("openai");
    let headers = [
        "connection: x-named",
        "x-named: 1",
        "keep-alive: timeout=5",
        "proxy-authorization: Basic YTpi",
        "te: trailers",
        "upgrade: h2c",
    ];
    for message in stack.get("/v1/models", &headers, (200, &headers, "{}")) {
        for header in headers {
            let name = header.split(':').next().unwrap();
            assert_eq!(message.header(name), None, "{message:?}");
        }
    }
}

#[test]
fn a_compressed_reply_keeps_its_coding_and_is_still_read() {
    let mut stack = Stack::start("openai");
    let event = format!("data: {USAGE}\n\n");
    for (coding, compress) in [("gzip", gzip as fn(&str) -> _), ("zstd", zstd)] {
        let (accept, header) = (
            format!("accept-encoding: {coding}"),
            format!("content-encoding: {coding}"),
        );
        let mut client = stack.proxy.send(CHAT, &[&accept], PROMPT);
        let seen = stack.provider.answer(200, &[&header], compress(USAGE));
        assert_eq!(seen.header("accept-encoding"), Some(coding));
        let reply = client.read();
        assert_eq!(reply.header("content-encoding"), Some(coding));
        assert_eq!(reply.body, compress(USAGE));

        let mut client = stack.proxy.send(CHAT, &[&accept], STREAMED_PROMPT);
        let (_, mut upstream) = stack.provider.next();
        upstream.begin_events(&[&header]);
        upstream.send_chunk(compress(&event));
        upstream.send_chunk("");
        assert_eq!(client.read().body, compress(&event));
    }
    assert!(stack.proxy.totals().contains("4 calls, 492 tokens"));
}

/// Codex compresses its requests, and tries a WebSocket first.
#[test]
fn a_websocket_gets_426_and_a_zstd_request_is_read_and_sent_as_it_came() {
    let config = "[pools.\"openai/packed/requests\"]\nlimit = 10\nwindow = \"1h\"\n";
    let stack = Stack::with_config(config, "openai");
    let upgrade = ["connection: Upgrade", "upgrade: websocket"];
    let reply = stack.proxy.send("GET /v1/responses", &upgrade, "").read();
    assert_eq!(reply.status(), 426);
    assert!(stack.provider.has_no_call());

    let body = zstd(r#"{"model":"packed","input":"Hi"}"#);
    let mut client = stack
        .proxy
        .send("POST /v1/responses", &["content-encoding: zstd"], &body);
    let seen = stack.provider.answer(200, &[], USAGE);
    assert_eq!(
        (seen.header("content-encoding"), &seen.body),
        (Some("zstd"), &body)
    );
    assert_eq!(client.read().status(), 200);
    wait_for_pool(&stack.daemon, "openai/packed/requests", "remaining", 9.0);
}

#[test]
fn a_hold_ends_before_the_time_out_that_the_client_announces() {
    let stack = Stack::with_config(ONE_CALL, "github -u critical");
    stack.get("/user", &[], (200, &[], "{}"));
    let start = std::time::Instant::now();
    let reply = (stack
        .proxy
        .send("GET /user", &["x-stainless-read-timeout: 2"], ""))
    .read();
    assert_eq!(reply.status(), 429);
    assert!(start.elapsed().as_secs_f64() >= 1.5);
    assert!(stack.provider.has_no_call());
}

#[test]
fn a_client_that_leaves_while_it_is_held_is_never_sent_or_charged() {
    let config = "[pools.\"github/core\"]\nlimit = 1\nkind = \"concurrency\"\n";
    let mut stack = Stack::with_config(config, "github -u critical");
    let mut first = stack.proxy.send("GET /first", &[], "");
    let (_, upstream) = stack.provider.next();
    let leaving = stack.proxy.send("POST /leaving", &[], "{}");
    wait_for_pool(&stack.daemon, "github/core", "waiters", 1.0);
    drop(leaving);
    wait_for_pool(&stack.daemon, "github/core", "waiters", 0.0);
    upstream.reply(200, &[], "{}");
    first.read();
    let [next, _] = stack.get("/next", &[], (200, &[], "{}"));
    assert_eq!(next.line, "GET /next HTTP/1.1");
    assert!(stack.proxy.totals().contains("3 calls (1 never sent)"));
    assert!(stack.provider.has_no_call());
}

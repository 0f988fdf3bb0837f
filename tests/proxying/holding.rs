//! Holding, refusing and retrying calls, and what happens without the daemon.

use serde_json::{Value, json};

use super::{CHAT, Message, PROMPT, Provider, Proxy, STREAMED_PROMPT, Stack, USAGE, wait_for_pool};
use crate::support::{Daemon, Run, Signal, wait_until};

const RULES: &str = r#"
[[rules]]
name = "never"
when = 'intent.scope == "denied"'
action = "deny"
reason = "the reason"

[[rules]]
name = "later"
when = 'intent.scope == "delayed"'
action = "throttle"
wait = "10m"
reason = "the reason"
"#;

/// Asserts the status and one field of the body, and that the message names us and the reason.
#[track_caller]
fn assert_refusal(reply: &Message, (status, pointer, value): (u16, &str, &str)) {
    let body = reply.json();
    let field = body.pointer(pointer).and_then(Value::as_str);
    assert_eq!((reply.status(), field), (status, Some(value)), "{body}");
    let message = body.get("error").unwrap_or(&body)["message"]
        .as_str()
        .unwrap();
    assert!(
        message.starts_with("forepace ") && message.contains("the reason"),
        "{message}"
    );
}

/// The rows for Claude Code, Codex and Gemini CLI replay the requests that their docs or source give.
#[test]
fn a_refusal_is_in_the_format_that_its_client_reads() {
    let (daemon, provider) = (Daemon::start(RULES), Provider::start());
    for (name, request, agent, delay, denial) in [
        (
            "openai",
            CHAT,
            "OpenAI/Python 3",
            (429, "/error/code", "rate_limit_exceeded"),
            (429, "/error/code", "insufficient_quota"),
        ),
        (
            "openai",
            "POST /v1/responses",
            "codex_cli_rs/0.118.0",
            (503, "/error/code", "slow_down"),
            (400, "/error/type", "invalid_request_error"),
        ),
        (
            "anthropic",
            "POST /v1/messages?beta=true",
            "claude-cli/2.1.80",
            (429, "/error/type", "rate_limit_error"),
            (429, "/error/type", "billing_error"),
        ),
        (
            "gemini",
            "POST /v1beta/models/m:streamGenerateContent?alt=sse",
            "GeminiCLI/0.20.0",
            (429, "/error/details/0/retryDelay", "60s"),
            (403, "/error/status", "PERMISSION_DENIED"),
        ),
        (
            "github",
            "POST /graphql",
            "GitHub CLI 2.23.0",
            (429, "/status", "429"),
            (403, "/status", "403"),
        ),
    ] {
        let arguments = format!("{name} --max-wait 0");
        let mut proxy = Proxy::start(&mut Proxy::command(&daemon, &provider.url(), &arguments));
        let agent = format!("user-agent: {agent}");
        let [delayed, denied] = ["delayed", "denied"].map(|scope| {
            let scope = format!("x-forepace-scope: {scope}");
            proxy.send(request, &[&agent, &scope], PROMPT).read()
        });
        assert_refusal(&delayed, delay);
        assert_eq!(delayed.header("retry-after"), Some("60"));
        assert_refusal(&denied, denial);
        assert_eq!(denied.header("x-should-retry"), Some("false"));
        assert!(proxy.totals().contains("2 calls (2 refused)"));
    }
    assert!(provider.has_no_call());
}

#[test]
fn a_held_call_says_why_and_goes_when_it_can() {
    let config = "[pools.\"github/core\"]\nlimit = 1\nkind = \"concurrency\"\n";
    let stack = Stack::with_config(config, "github -u critical");
    let _first = stack.proxy.send("GET /first", &[], "");
    let (_, upstream) = stack.provider.next();
    let mut second = stack.proxy.send("GET /second", &[], "");
    stack.proxy.process.wait_for("forepace: waiting: ");
    assert!(second.is_silent() && stack.provider.has_no_call());
    upstream.reply(200, &[], "{}");
    stack.provider.answer(200, &[], "{}");
    assert_eq!(second.read().status(), 200);
}

#[test]
fn a_429_is_waited_out_and_the_same_bytes_are_sent_again() {
    let mut stack = Stack::start("openai");
    let mut client = stack.proxy.send(CHAT, &["idempotency-key: 1"], PROMPT);
    let error = json!({"error": {"code": "rate_limit_exceeded"}}).to_string();
    let start = std::time::Instant::now();
    let first = stack.provider.answer(429, &["retry-after: 1"], error);
    let second = stack.provider.answer(200, &[], USAGE);
    assert!(start.elapsed().as_secs() >= 1);
    assert_eq!((first.headers, first.body), (second.headers, second.body));
    assert_eq!(client.read().text(), USAGE);
    assert!(stack.proxy.totals().contains("1 call, 123 tokens, waited"));
}

#[test]
fn a_429_that_cannot_be_waited_out_is_passed_on_as_it_came() {
    for (header, error) in [
        ("retry-after: 3000", json!({"code": "rate_limit_exceeded"})),
        ("x-should-retry: false", json!({})),
        ("x-request-id: 1", json!({"type": "insufficient_quota"})),
        (
            "x-request-id: 1",
            json!({"message": "Request too large for m"}),
        ),
    ] {
        let (stack, body) = (Stack::start("openai"), json!({"error": error}).to_string());
        let mut client = stack.proxy.send(CHAT, &[], PROMPT);
        stack.provider.answer(429, &[header], &body);
        let (reply, (name, value)) = (client.read(), header.split_once(": ").unwrap());
        assert_eq!((reply.status(), reply.text()), (429, body));
        assert_eq!(reply.header(name), Some(value));
        assert!(stack.provider.has_no_call());
    }
}

#[test]
fn a_streams_limits_are_learned_before_it_ends_and_a_signal_lets_it_finish() {
    let mut stack = Stack::start("openai");
    let mut client = stack.proxy.send(CHAT, &[], STREAMED_PROMPT);
    let (_, mut upstream) = stack.provider.next();
    upstream.begin_events(&[
        "x-ratelimit-limit-requests: 500",
        "x-ratelimit-remaining-requests: 499",
        "x-ratelimit-reset-requests: 120ms",
    ]);
    wait_for_pool(&stack.daemon, "openai/m/requests", "limit", 500.0);
    stack.proxy.process.signal(Signal::TERM);
    wait_until("the listener to close", || {
        std::net::TcpStream::connect(&stack.proxy.address).err()
    });
    let event = upstream.send_event(USAGE);
    upstream.send_chunk("");
    assert_eq!(client.read().text(), event);
    assert!(stack.proxy.process.wait().failure(0).contains("123 tokens"));
}

#[test]
fn with_the_daemon_away_calls_fail_unless_told_to_fail_open() {
    let mut stack = Stack::start("openai --retry-for 0");
    let command =
        |stack: &Stack, flags| Proxy::command(&stack.daemon, &stack.provider.url(), flags);
    stack.daemon.kill();
    let reply = stack.proxy.send(CHAT, &[], PROMPT).read();
    assert_eq!(reply.status(), 503);
    assert!(reply.text().contains("cannot reach forepace"));
    command(&stack, "openai --retry-for 0").run().failure(69);

    let mut open = Proxy::start(&mut command(&stack, "openai --retry-for 0 --fail-open"));
    let call = |stack: &Stack, proxy: &Proxy| {
        let mut client = proxy.send(CHAT, &[], PROMPT);
        stack.provider.answer(200, &[], USAGE);
        assert_eq!(client.read().status(), 200);
    };
    call(&stack, &open);
    stack.daemon.restart();
    call(&stack, &open);
    call(&stack, &stack.proxy);
    assert!(open.totals().contains("2 calls (1 ungoverned)"));
}

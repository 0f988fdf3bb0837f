//! Who may use the proxy, its limits, and what it keeps from the daemon.

use std::{
    io::{self, Read, Write},
    net::TcpStream,
    sync::{Arc, Mutex},
    thread,
};

use forepace_server::TokenHash;
use serde_json::json;

use super::{PROMPT, Provider, Proxy, Stack, USAGE, callers};
use crate::support::{Daemon, Run};

fn agent_token() -> String {
    let hash = json!(TokenHash::of("fp_ci"));
    format!("[access.tokens.ci]\nsha256 = {hash}\nrole = \"agent\"\nmax_urgency = \"high\"\n")
}

#[test]
fn requests_for_other_hosts_or_from_other_sites_are_refused() {
    let (stack, elsewhere) = (Stack::start("openai --host ours.test"), Provider::start());
    let tunnel = format!("CONNECT 127.0.0.1:{}", elsewhere.port());
    for (request, header, status) in [
        ("GET /v1/models", "host: other.test", 403),
        ("GET /v1/models", "origin: http://other.test", 403),
        ("GET /v1/models", "origin: null", 403),
        ("GET /v1/models", "sec-fetch-site: cross-site", 403),
        ("GET /v1/%2E./admin", "accept: */*", 400),
        (&tunnel, "accept: */*", 405),
    ] {
        let reply = stack.proxy.send(request, &[header], "").read();
        assert_eq!(reply.status(), status, "{request} {header}");
    }
    assert!(stack.provider.has_no_call());
    stack.get("/v1/models", &["host: ours.test:80"], (200, &[], "{}"));
    stack.get(&format!("{}/a", elsewhere.url()), &[], (200, &[], "{}"));
    assert!(elsewhere.has_no_call());
}

#[test]
fn headers_set_the_caller_and_are_not_forwarded() {
    let stack = Stack::start("github --scope org:acme -u background");
    stack.get("/user", &[], (200, &[], "{}"));
    let headers = [
        "x-forepace-identity: web",
        "x-forepace-scope: org:b",
        "x-forepace-urgency: High",
    ];
    let [seen, _] = stack.get("/user", &headers, (200, &[], "{}"));
    assert!(!format!("{seen:?}").contains("forepace"), "{seen:?}");
    let expected = [
        "proxy org:acme URGENCY_BACKGROUND",
        "web org:b URGENCY_HIGH",
    ];
    assert_eq!(callers(&stack.daemon), expected);
    let reply = stack
        .proxy
        .send("GET /user", &["x-forepace-urgency: now"], "")
        .read();
    assert_eq!(reply.status(), 400);
}

#[test]
fn headers_cannot_go_beyond_the_proxys_token() {
    let (daemon, provider) = (Daemon::start(&agent_token()), Provider::start());
    let command = |flags, token| {
        let mut command = Proxy::command(&daemon, &provider.url(), flags);
        command.env("FOREPACE_TOKEN", token);
        command
    };
    assert!(command("github", "").run().failure(1).contains("token"));
    let too_urgent = command("github -u critical", "fp_ci").run();
    assert!(too_urgent.failure(1).contains("up to high"));
    let proxy = Proxy::start(&mut command("github", "fp_ci"));
    for header in ["x-forepace-identity: web", "x-forepace-urgency: critical"] {
        assert_eq!(proxy.send("GET /user", &[header], "").read().status(), 403);
    }
    let mut client = proxy.send("GET /user", &["x-forepace-urgency: high"], "");
    provider.answer(200, &[], "{}");
    assert_eq!(client.read().status(), 200);
}

#[test]
fn beyond_loopback_every_caller_needs_a_token() {
    let arguments = "github --listen 0.0.0.0:0 --fail-open --retry-for 0";
    let open = Daemon::start("");
    let refused = Proxy::command(&open, &Provider::start().url(), arguments).run();
    assert!(refused.failure(2).contains("needs a daemon with tokens"));

    let mut stack = Stack::with_config(&agent_token(), arguments);
    for header in ["accept: */*", "x-forepace-token: fp_wrong"] {
        assert_eq!(
            stack.proxy.send("GET /user", &[header], "").read().status(),
            401
        );
    }
    let [seen, reply] = stack.get("/user", &["x-forepace-token: fp_ci"], (200, &[], "{}"));
    assert_eq!(
        (seen.header("x-forepace-token"), reply.status()),
        (None, 200)
    );

    // Failing open lets through only those who had been accepted.
    stack.daemon.kill();
    stack.get("/user", &["x-forepace-token: fp_ci"], (200, &[], "{}"));
    let stranger = stack
        .proxy
        .send("GET /user", &["x-forepace-token: fp_wrong"], "")
        .read();
    assert_eq!(stranger.status(), 503);
    assert!(stack.provider.has_no_call());
}

#[test]
fn a_request_that_is_too_large_is_refused_and_a_large_upload_is_streamed() {
    let stack = Stack::start("openai");
    let (host, line) = ("host: localhost", "POST /v1/files HTTP/1.1");
    let length = "content-length: 100000000";
    for headers in [
        [host, length, "content-type: application/json"],
        [
            host,
            "content-length: 3000000000",
            "content-type: audio/wav",
        ],
    ] {
        let mut client = stack.proxy.connect();
        client.send_head(line, &headers);
        assert_eq!(client.read().status(), 413);
    }
    let mut client = stack.proxy.connect();
    client.send_head(line, &[host, length]);
    client.write("the first bytes");
    assert_eq!(stack.provider.accept().read_head().line, line);
}

#[test]
fn a_plan_login_is_not_governed_unless_the_user_asks() {
    for (name, header) in [
        ("anthropic", "authorization: Bearer sk-ant-oat01-a"),
        ("openai", "chatgpt-account-id: 1"),
    ] {
        for (flag, decisions) in [("", 0), ("--plan-logins", 1)] {
            let stack = Stack::start(&format!("{name} {flag}"));
            let mut client = stack.proxy.send("POST /v1/messages", &[header], PROMPT);
            assert_eq!(stack.provider.answer(200, &[], USAGE).text(), PROMPT);
            assert_eq!(client.read().text(), USAGE);
            assert_eq!(callers(&stack.daemon).len(), decisions, "{name} {flag}");
        }
    }
}

#[test]
fn no_key_or_prompt_is_sent_to_the_daemon() {
    let (daemon, provider, tap) = (Daemon::start(""), Provider::start(), Provider::start());
    let arguments = format!("openai --endpoint {}", tap.url());
    let (sent, address) = (
        Arc::new(Mutex::new(Vec::new())),
        daemon.grpc_address.clone(),
    );
    let copy = sent.clone();
    let tapping = thread::spawn(move || {
        let (mut near, mut far) = (
            tap.accept().0.into_inner(),
            TcpStream::connect(address).unwrap(),
        );
        let mut back = (far.try_clone().unwrap(), near.try_clone().unwrap());
        thread::spawn(move || io::copy(&mut back.0, &mut back.1));
        let mut buffer = [0; 4096];
        while let Ok(count @ 1..) = near.read(&mut buffer) {
            copy.lock().unwrap().extend(&buffer[..count]);
            far.write_all(&buffer[..count]).unwrap();
        }
    });
    let mut proxy = Proxy::start(&mut Proxy::command(&daemon, &provider.url(), &arguments));
    let prompt = json!({"model": "our-model", "input": "SECRET plan"}).to_string();
    for (status, message) in [
        (200, "SECRET answer"),
        (400, "Cannot read SECRET plan"),
        (429, "Too many from sk-SECRET for \"SECRET plan\""),
    ] {
        let mut client = proxy.send(
            "POST /v1/responses?key=SECRET",
            &["authorization: Bearer sk-SECRET"],
            &prompt,
        );
        let headers = ["set-cookie: SECRET", "x-should-retry: false"];
        provider.answer(
            status,
            &headers,
            json!({"error": {"message": message}}).to_string(),
        );
        assert_eq!(client.read().status(), status);
    }
    proxy.totals();
    tapping.join().unwrap();
    let sent = String::from_utf8_lossy(&sent.lock().unwrap()).into_owned();
    assert!(
        sent.contains("our-model") && sent.contains("Too many from"),
        "{sent:?}"
    );
    assert!(!(sent + &proxy.process.output()).contains("SECRET"));
}

#[test]
fn bad_arguments_are_named() {
    let (daemon, provider) = (Daemon::start(""), Provider::start());
    let with_key = provider.url().replace("//", "//me:SECRET@");
    for (arguments, upstream, words) in [
        (
            "openai",
            with_key,
            "--upstream: the URL must hold no credentials",
        ),
        ("opnai", provider.url(), "opnai"),
        ("openai --listen 7413", provider.url(), "IP:PORT"),
        ("openai --api soap", provider.url(), "--api"),
    ] {
        let said = Proxy::command(&daemon, &upstream, arguments)
            .run()
            .failure(2);
        assert!(said.contains(words) && !said.contains("SECRET"), "{said}");
    }
    assert!(daemon.cli("proxy acme").failure(2).contains("--upstream"));
}

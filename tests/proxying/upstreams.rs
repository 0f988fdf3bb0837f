//! The connection to the provider: TLS, corporate proxies, and failures.

use std::{fs, io::BufReader, net::TcpStream, sync::Arc};

use rustls::{ServerConfig, ServerConnection, StreamOwned, pki_types::PrivateKeyDer};

use super::{CHAT, PROMPT, Provider, Proxy, STREAMED_PROMPT, Stack, USAGE, Wire, wait_for_pool};
use crate::support::Daemon;

/// A certificate for `localhost`, which is written to `ca.pem`. The server offers HTTP/2.
fn tls(daemon: &Daemon) -> impl Fn(Wire) -> Wire<StreamOwned<ServerConnection, TcpStream>> {
    let keys = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(daemon.path("ca.pem"), keys.cert.pem()).unwrap();
    let key = PrivateKeyDer::try_from(keys.signing_key.serialize_der()).unwrap();
    #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
    let cryptography = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = (ServerConfig::builder_with_provider(cryptography))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![keys.cert.der().clone()], key)
        .unwrap();
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    let config = Arc::new(config);
    move |wire| {
        let connection = ServerConnection::new(config.clone()).unwrap();
        Wire(BufReader::new(StreamOwned::new(
            connection,
            wire.0.into_inner(),
        )))
    }
}

#[test]
fn https_proxy_and_no_proxy_are_honoured_and_http_1_is_spoken() {
    let (daemon, provider, corporate) = (Daemon::start(""), Provider::start(), Provider::start());
    let (secure, host) = (tls(&daemon), format!("localhost:{}", provider.port()));
    for exempt in ["", "localhost"] {
        let proxy = Proxy::start(
            Proxy::command(&daemon, &format!("https://{host}"), "openai")
                .env("SSL_CERT_FILE", "ca.pem")
                .env("HTTPS_PROXY", corporate.url().replace("//", "//a:b@"))
                .env("NO_PROXY", exempt),
        );
        let mut client = proxy.send(CHAT, &["authorization: Bearer key"], PROMPT);
        let mut upstream = secure(if exempt.is_empty() {
            let (connect, mut tunnel) = corporate.next();
            assert_eq!(connect.line, format!("CONNECT {host} HTTP/1.1"));
            assert_eq!(connect.header("proxy-authorization"), Some("Basic YTpi"));
            assert_eq!(connect.header("authorization"), None);
            tunnel.send_head("HTTP/1.1 200 OK", &[]);
            tunnel
        } else {
            provider.accept()
        });
        let seen = upstream.read();
        assert_eq!(seen.line, format!("{CHAT} HTTP/1.1"));
        assert_eq!(seen.header("proxy-authorization"), None);
        upstream.reply(200, &[], USAGE);
        assert_eq!(client.read().text(), USAGE);
        assert!(provider.has_no_call() && corporate.has_no_call());
    }
}

#[test]
fn a_key_for_loopback_is_never_shown_to_http_proxy() {
    let (daemon, provider, corporate) = (Daemon::start(""), Provider::start(), Provider::start());
    let mut command = Proxy::command(&daemon, &provider.url(), "openai");
    let proxy = Proxy::start(command.env("HTTP_PROXY", corporate.url()));
    let mut client = proxy.send(CHAT, &[], PROMPT);
    provider.answer(200, &[], USAGE);
    assert_eq!(client.read().status(), 200);
    assert!(corporate.has_no_call());
}

#[test]
fn a_certificate_that_is_not_trusted_fails_the_call_and_costs_nothing() {
    let daemon = Daemon::start("[pools.\"github/core\"]\nlimit = 9\nwindow = \"1h\"\n");
    let (provider, secure) = (Provider::start(), tls(&daemon));
    let upstream = format!("https://localhost:{}", provider.port());
    let mut proxy = Proxy::start(&mut Proxy::command(&daemon, &upstream, "github"));
    let mut client = proxy.send("GET /user", &[], "");
    let mut stream = secure(provider.accept()).0.into_inner();
    assert!(stream.conn.complete_io(&mut stream.sock).is_err());
    let reply = client.read();
    assert_eq!(reply.status(), 502);
    assert!(reply.text().contains("certificate"), "{}", reply.text());
    proxy.totals();
    wait_for_pool(&daemon, "github/core", "remaining", 9.0);
}

/// Servers commonly allow 100 streams on one HTTP/2 connection.
#[test]
fn long_calls_do_not_queue_behind_each_other() {
    let stack = Stack::start("openai");
    let limits = [
        "x-ratelimit-limit-requests: 100000",
        "x-ratelimit-remaining-requests: 99999",
        "x-ratelimit-reset-requests: 1ms",
        "x-ratelimit-limit-tokens: 100000000",
        "x-ratelimit-remaining-tokens: 99999900",
        "x-ratelimit-reset-tokens: 1ms",
    ];
    let clients: Vec<_> = (0..110)
        .map(|_| stack.proxy.send(CHAT, &[], STREAMED_PROMPT))
        .collect();
    let begin = |_| {
        let (_, mut upstream) = stack.provider.next();
        upstream.begin_events(&limits);
        upstream
    };
    let _open: Vec<_> = clients.iter().map(begin).collect();
    for mut client in clients {
        assert_eq!(client.read_head().status(), 200);
    }
}

#[test]
fn nothing_but_a_429_is_sent_twice_and_no_redirect_is_followed() {
    let (stack, elsewhere) = (Stack::start("openai"), Provider::start());
    let mut client = stack.proxy.send(CHAT, &[], PROMPT);
    drop(stack.provider.next());
    assert_eq!(client.read().status(), 502);
    let location = format!("location: {}/a", elsewhere.url());
    for status in [307, 408, 500] {
        let mut client = stack.proxy.send(CHAT, &[], PROMPT);
        stack.provider.answer(status, &[&location], "{}");
        let reply = client.read();
        assert_eq!(reply.status(), status);
        assert_eq!(
            reply.header("location"),
            location.strip_prefix("location: ")
        );
    }
    assert!(stack.provider.has_no_call() && elsewhere.has_no_call());
}

//! Every route, with every kind of token and with none.

use forepace_proto::*;
use reqwest::{Method, header};
use tonic::Code;

use super::{POOLS, config, signed, token};
use crate::support::{Daemon, http_client, intent};

/// Each with the roles that it admits: agent, reader, operator.
const HTTP: [(Method, &str, &str); 17] = [
    (Method::POST, "/v1/ask", "ao"),
    (Method::POST, "/v1/report", "ao"),
    (Method::POST, "/v1/cancel", "ao"),
    (Method::POST, "/v1/renew", "ao"),
    (Method::GET, "/v1/pools", "ro"),
    (Method::GET, "/v1/forecasts", "ro"),
    (Method::GET, "/v1/usage", "ro"),
    (Method::GET, "/v1/events", "ro"),
    (Method::GET, "/v1/outlook", "aro"),
    (Method::GET, "/v1/queue", "ro"),
    (Method::GET, "/v1/why", "ro"),
    (Method::POST, "/v1/pause", "o"),
    (Method::POST, "/v1/resume", "o"),
    (Method::POST, "/v1/adjust", "o"),
    (Method::GET, "/metrics", "ro"),
    (Method::GET, "/", "ro"),
    (Method::GET, "/v1/unheard-of", "o"),
];
const GRPC: [(&str, &str); 17] = [
    ("forepace.v1.Governor/Ask", "ao"),
    ("forepace.v1.Governor/Report", "ao"),
    ("forepace.v1.Governor/Cancel", "ao"),
    ("forepace.v1.Governor/Renew", "ao"),
    ("forepace.v1.Governor/Exchange", "ao"),
    ("forepace.v1.Governor/ListPools", "ro"),
    ("forepace.v1.Governor/ListForecasts", "ro"),
    ("forepace.v1.Governor/ListUsage", "ro"),
    ("forepace.v1.Governor/WatchEvents", "ro"),
    ("forepace.v1.Governor/GetPool", "aro"),
    ("forepace.v1.Governor/ListQueue", "ro"),
    ("forepace.v1.Governor/ExplainWaits", "ro"),
    ("forepace.v1.Governor/Pause", "o"),
    ("forepace.v1.Governor/Resume", "o"),
    ("forepace.v1.Governor/Adjust", "o"),
    (
        "grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
        "aro",
    ),
    ("grpc.health.v1.Health/Check", "aro-x"),
];

#[tokio::test]
async fn each_route_admits_its_roles_alone() {
    let tokens = ["a", "r --role reader", "o --role operator"].map(token);
    let daemon = Daemon::start(&config(&tokens.each_ref()));
    let [agent, reader, operator] = tokens.map(|token| Some(token.secret));
    let callers = [
        ('a', agent),
        ('r', reader),
        ('o', operator),
        ('-', None),
        ('x', Some("wrong".into())),
    ];
    let (client, channel) = (http_client(), daemon.channel().await);

    for (caller, secret) in callers {
        let known = "aro".contains(caller);
        for (method, path, admitted) in HTTP {
            let mut request = client.request(method, daemon.url(path));
            if let Some(secret) = &secret {
                request = request.bearer_auth(secret);
            }
            let status = request.send().await.unwrap().status().as_u16();
            let refusal = [401, 403].contains(&status).then_some(status);
            let expected = (!admitted.contains(caller)).then_some(if known { 403 } else { 401 });
            assert_eq!(refusal, expected, "{path} for {caller}");
        }
        for (method, admitted) in GRPC {
            // An empty message is valid for every method, and any reply reads as a stream.
            let request = secret
                .as_ref()
                .map_or(tonic::Request::new(()), |secret| signed((), secret));
            let mut grpc = tonic::client::Grpc::new(channel.clone());
            grpc.ready().await.unwrap();
            let codec = tonic_prost::ProstCodec::<(), ()>::default();
            let path = format!("/{method}").parse().unwrap();
            let code = grpc
                .server_streaming(request, path, codec)
                .await
                .err()
                .map(|e| e.code());
            let refusals = [Code::Unauthenticated, Code::PermissionDenied];
            let expected = (!admitted.contains(caller)).then_some(refusals[usize::from(known)]);
            assert_eq!(
                code.filter(|code| refusals.contains(code)),
                expected,
                "{method} for {caller}"
            );
        }
    }
    for path in ["/healthz", "/readyz", "/page/main.js"] {
        assert_eq!(daemon.get(path).await.status(), 200, "{path}");
    }
}

#[tokio::test]
async fn an_agents_bounds_hold_on_a_stream() {
    let agent = token("ci");
    let daemon = Daemon::start(&config(&[&agent]));
    let call = exchange_request::Call::Ask(intent("acme/requests", 1.0, Urgency::Critical));
    let calls = tokio_stream::once(ExchangeRequest {
        id: 1,
        call: Some(call),
    });
    let answers = daemon
        .grpc()
        .await
        .exchange(signed(calls, &agent.secret))
        .await;
    let answer = answers
        .unwrap()
        .into_inner()
        .message()
        .await
        .unwrap()
        .unwrap();
    let Some(exchange_response::Answer::Error(error)) = answer.answer else {
        panic!("{answer:?}");
    };
    assert_eq!(Code::from(error.code), Code::PermissionDenied);
}

#[tokio::test]
async fn foreign_hosts_and_origins_are_refused() {
    let daemon = Daemon::start(&format!("[access]\nhosts = ['gov.example']\n{POOLS}"));
    let (client, own) = (http_client(), daemon.url(""));
    for (name, value, status) in [
        (header::HOST, "localhost:7412", 200),
        (header::HOST, "gov.example", 200),
        (header::HOST, "other.example", 403),
        (header::ORIGIN, &own, 200),
        (header::ORIGIN, "https://other.example", 403),
        (header::ORIGIN, "null", 403),
    ] {
        for path in ["/", "/page/main.js", "/metrics", "/v1/pools", "/v1/events"] {
            let response = client
                .get(daemon.url(path))
                .header(&name, value)
                .send()
                .await;
            assert_eq!(
                response.unwrap().status(),
                status,
                "{path} with {name}: {value}"
            );
        }
        let ask = client
            .post(daemon.url("/v1/ask"))
            .json(&super::ask())
            .header(&name, value);
        assert_eq!(
            ask.send().await.unwrap().status(),
            status,
            "{name}: {value}"
        );
    }
    assert_eq!(daemon.pool("acme/requests").await.remaining, Some(997.0));

    let url = format!("{}/forepace.v1.Governor/ListPools", daemon.endpoint());
    let over_http1 = client
        .post(url)
        .header(header::HOST, "other.example")
        .send()
        .await;
    assert_eq!(over_http1.unwrap().headers()["grpc-status"], "7");
}

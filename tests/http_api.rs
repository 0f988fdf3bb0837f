//! The HTTP twins of the RPCs, and events as SSE.

use reqwest::{Method, Response};
use serde_json::{Value, json};

use crate::support::{Daemon, http_client};

const CONFIG: &str = r#"
[pools."acme/requests"]
limit = 10
window = "1h"

[pools."acme/tokens"]
limit = 1000
window = "1h"
"#;

async fn ok(response: Response) -> Value {
    let status = response.status();
    let body = response.json().await.unwrap();
    assert_eq!(status, 200, "{body}");
    body
}

async fn ask(daemon: &Daemon, identity: &str, scope: &str, costs: Value) -> Value {
    let body = json!({"identity": identity, "scope": scope, "urgency": "critical", "costs": costs});
    ok(daemon.post("/v1/ask", &body).await).await
}

/// The events in SSE text, each of which must carry its sequence number as its id.
fn events_in(text: &str) -> Vec<Value> {
    let whole = text.rsplit_once("\n\n").map_or("", |(whole, _)| whole);
    let event = |message: &str| {
        let field = |name| message.lines().find_map(|line| line.strip_prefix(name));
        let event: Value = serde_json::from_str(field("data: ")?).unwrap();
        assert_eq!(event["sequence"].as_str(), field("id: "));
        Some(event)
    };
    whole.split("\n\n").filter_map(event).collect()
}

async fn next_events(stream: &mut Response, count: usize) -> Vec<Value> {
    let mut text = String::new();
    while events_in(&text).len() < count {
        text += str::from_utf8(&stream.chunk().await.unwrap().unwrap()).unwrap();
    }
    events_in(&text)
}

fn identities(events: &[Value]) -> String {
    let identity = |event: &Value| {
        event["intent_decided"]["identity"]
            .as_str()
            .map(String::from)
    };
    events.iter().filter_map(identity).collect()
}

#[tokio::test]
async fn each_rpc_has_a_twin() {
    let daemon = Daemon::start(CONFIG);
    let first = ask(&daemon, "a", "", json!({"acme/requests": 4})).await;
    let second = ask(&daemon, "b", "", json!({"acme/requests": 5})).await;
    let third = ask(&daemon, "c", "", json!({"acme/requests": 5})).await;
    assert_eq!(first["verdict"], "VERDICT_APPROVE");
    assert_eq!(third["verdict"], "VERDICT_THROTTLE");
    assert!(third["wait"].as_str().unwrap().ends_with('s'));

    let (first, second) = (&first["lease_id"], &second["lease_id"]);
    for (path, body) in [
        ("/v1/renew", json!({"lease_id": first, "lease_ttl": "5m"})),
        (
            "/v1/report",
            json!({"leaseId": first, "costs": {"acme/requests": 3}, "status": null}),
        ),
        ("/v1/cancel", json!({"lease_id": second})),
    ] {
        assert_eq!(ok(daemon.post(path, &body).await).await["applied"], true);
    }

    let pools = ok(daemon.get("/v1/pools?pool_id=acme%2Frequests&curves").await).await;
    assert_eq!(pools["pools"].as_array().unwrap().len(), 1);
    assert_eq!(pools["pools"][0]["remaining"], 7.0);
    let usage = ok(daemon.get("/v1/usage?subject=identity&top=1").await).await;
    assert_eq!(usage["usage"][0]["name"], "a");
    assert_eq!(usage["usage"][0]["amount"], 3.0);
    let forecast = async || {
        let list = ok(daemon.get("/v1/forecasts?identity=a").await).await;
        list["forecasts"].get(0).cloned()
    };
    let forecast = crate::support::eventually("a forecast", forecast).await;
    assert_eq!(forecast["identity_id"], "a");
    for probe in ["/healthz", "/readyz"] {
        assert_eq!(daemon.get(probe).await.status(), 200);
    }
}

#[tokio::test]
async fn curls_default_content_type_works() {
    let daemon = Daemon::start(CONFIG);
    let request = (http_client().post(daemon.url("/v1/ask")))
        .header("content-type", "application/x-www-form-urlencoded")
        .body(r#"{"urgency": "URGENCY_HIGH", "costs": {"acme/requests": 1}}"#);
    let answer = ok(request.send().await.unwrap()).await;
    assert_eq!(answer["verdict"], "VERDICT_APPROVE");
}

#[tokio::test]
async fn bad_input_gets_a_json_error_that_names_it_and_changes_nothing() {
    let daemon = Daemon::start(CONFIG);
    let cost = |amount| format!(r#"{{"costs": {{"acme/requests": {amount}}}}}"#);
    let nested = "[".repeat(100_000);
    for (route, body, status, message) in [
        ("POST /v1/ask", "", 400, "not JSON"),
        ("POST /v1/ask", "{\n\"costs\": }", 400, "line 2"),
        ("POST /v1/ask", "[]", 400, "JSON object"),
        ("POST /v1/ask", &nested, 400, "not JSON"),
        ("POST /v1/ask", "{}", 400, "costs"),
        ("POST /v1/ask", r#"{"cost": 1}"#, 400, "`cost`"),
        ("POST /v1/ask", r#"{"urgency": "now"}"#, 400, "urgency"),
        ("POST /v1/ask", r#"{"max_wait": 5}"#, 400, "max_wait"),
        ("POST /v1/ask", &cost("-1"), 400, "acme/requests"),
        ("POST /v1/ask", &cost("\"NaN\""), 400, "acme/requests"),
        ("POST /v1/ask", &cost("1e300"), 400, "acme/requests"),
        ("POST /v1/ask", &cost("true"), 400, "acme/requests"),
        (
            "POST /v1/ask",
            r#"{"costs": {"acme/request": 1}}"#,
            400,
            "acme/requests",
        ),
        ("POST /v1/cancel", "{}", 400, "lease_id"),
        ("GET /v1/ask", "", 405, "does not take GET"),
        ("GET /v1/pool", "", 404, "no route"),
        ("GET /v1/pools?curves=perhaps", "", 400, "curves"),
        ("GET /v1/usage?since=yesterday", "", 400, "since"),
        ("GET /v1/forecasts?top=-1", "", 400, "top"),
        ("GET /v1/events?types=decided", "", 400, "intent_decided"),
        ("GET /v1/events?after_sequence=999999", "", 400, "ends at"),
    ] {
        let (method, path) = route.split_once(' ').unwrap();
        let request = http_client().request(method.parse::<Method>().unwrap(), daemon.url(path));
        let response = request.body(body.to_owned()).send().await.unwrap();
        let found = response.status().as_u16();
        let error: Value = response.json().await.unwrap();
        let named = error["message"].as_str().unwrap().contains(message);
        assert!(
            found == status && named,
            "{route} {body:.60}: {found} {error}"
        );
    }
    assert_eq!(daemon.pool("acme/requests").await.remaining, Some(10.0));
}

#[tokio::test]
async fn a_stream_begins_with_new_events_and_resumes_where_it_broke_off() {
    let daemon = Daemon::start(CONFIG);
    let costs = json!({"acme/requests": 1});
    ask(&daemon, "a", "", costs.clone()).await;
    let path = "/v1/events?types=intent_decided";
    let mut stream = daemon.get(path).await;
    assert_eq!(stream.headers()["content-type"], "text/event-stream");
    ask(&daemon, "b", "", costs.clone()).await;
    let seen = next_events(&mut stream, 1).await;
    assert_eq!(identities(&seen), "b");
    drop(stream);

    ask(&daemon, "c", "", costs.clone()).await;
    let last = seen[0]["sequence"].as_str().unwrap();
    let by_query = daemon.get(&format!("{path}&after_sequence={last}")).await;
    let by_header = http_client().get(daemon.url(&format!("{path}&after_sequence=0")));
    let by_header = by_header.header("last-event-id", last).send().await;
    ask(&daemon, "d", "", costs).await;
    for mut stream in [by_query, by_header.unwrap()] {
        assert_eq!(identities(&next_events(&mut stream, 2).await), "cd");
    }
}

#[tokio::test]
async fn events_are_filtered() {
    let daemon = Daemon::start(CONFIG);
    ask(&daemon, "a", "org:x", json!({"acme/requests": 6})).await;
    ask(&daemon, "b", "org:x/repo:y", json!({"acme/requests": 6})).await;
    ask(&daemon, "c", "org:xx", json!({"acme/tokens": 5000})).await;
    for (filter, expected) in [
        ("types=intent_decided,lease_expired", "abc"),
        ("types=lease_expired", ""),
        ("identity=b", "b"),
        ("scope=org:x", "ab"),
        ("pool_id=acme/tokens", "c"),
        ("verdicts=deny&verdicts=VERDICT_APPROVE", "ac"),
    ] {
        let path = format!("/v1/events?after_sequence=0&stop_at_end=true&{filter}");
        let text = daemon.get(&path).await.text().await.unwrap();
        assert_eq!(identities(&events_in(&text)), expected, "{filter}");
    }
}

//! Tokens, roles, listeners and the checks on `Host` and `Origin`.

mod listeners;
mod rotation;
mod routes;

use serde_json::{Value, json};

use crate::support::{Daemon, Run, forepace, http_client};

const POOLS: &str = r#"
[pools."acme/requests"]
limit = 1000
window = "1h"
[pools."other/requests"]
limit = 1000
window = "1h"
"#;

/// What `forepace token` made.
struct Token {
    secret: String,
    entry: String,
}

fn token(arguments: &str) -> Token {
    let mut command = forepace();
    command.args(["token", "--json"]).args(arguments.split(' '));
    let made = command.run().json();
    Token {
        secret: made["token"].as_str().unwrap().into(),
        entry: made["config"].as_str().unwrap().into(),
    }
}

fn config(tokens: &[&Token]) -> String {
    tokens
        .iter()
        .fold(POOLS.into(), |text, token| text + &token.entry)
}

fn signed<T>(message: T, secret: &str) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    let value = format!("Bearer {secret}").parse().unwrap();
    request.metadata_mut().insert("authorization", value);
    request
}

async fn post(daemon: &Daemon, token: &Token, path: &str, body: Value) -> (u16, Value) {
    let request = http_client().post(daemon.url(path)).json(&body);
    let response = request.bearer_auth(&token.secret).send().await.unwrap();
    (response.status().as_u16(), response.json().await.unwrap())
}

fn ask() -> Value {
    json!({ "costs": { "acme/requests": 1 } })
}

#[tokio::test]
async fn an_agents_token_bounds_what_it_may_ask() {
    let ci = token("ci-2 --identity ci --max-urgency HIGH --provider acme");
    let (other, operator) = (token("other"), token("admin --role operator"));
    let daemon = Daemon::start(&config(&[&ci, &other, &operator]));

    for (token, field, value, status) in [
        (&ci, "identity", json!("ci"), 200),
        (&ci, "identity", json!("other"), 403),
        (&ci, "urgency", json!("URGENCY_HIGH"), 200),
        (&ci, "urgency", json!("URGENCY_CRITICAL"), 403),
        (&ci, "costs", json!({ "other/requests": 1 }), 403),
        (&other, "costs", json!({ "other/requests": 1 }), 200),
        (&other, "urgency", json!("URGENCY_HIGH"), 403),
        (&operator, "identity", json!("anybody"), 200),
        (&operator, "urgency", json!("URGENCY_CRITICAL"), 200),
    ] {
        let mut body = ask();
        body[field] = value;
        let answer = post(&daemon, token, "/v1/ask", body.clone()).await;
        assert_eq!(answer.0, status, "{body} gave {}", answer.1);
    }

    let lease = json!({ "lease_id": post(&daemon, &ci, "/v1/ask", ask()).await.1["lease_id"] });
    for path in ["/v1/report", "/v1/cancel", "/v1/renew"] {
        assert_eq!(
            post(&daemon, &other, path, lease.clone()).await.0,
            403,
            "{path}"
        );
    }
    assert_eq!(
        post(&daemon, &ci, "/v1/report", lease).await.1["applied"],
        true
    );
}

#[tokio::test]
async fn no_token_is_written_anywhere() {
    let operator = token("admin --role operator");
    let setup = Daemon::setup(&config(&[&operator]));
    let mut daemon = setup.env("RUST_LOG", "trace").start();
    assert_eq!(post(&daemon, &operator, "/v1/ask", ask()).await.0, 200);
    let metrics = http_client()
        .get(daemon.url("/metrics"))
        .bearer_auth(&operator.secret);
    let mut written = metrics.send().await.unwrap().text().await.unwrap();
    written += &daemon.stop().stderr;
    written += &forepace()
        .args(["export", "--data-dir"])
        .arg(daemon.path("data"))
        .run()
        .success();
    assert!(written.contains("intent_decided"));
    assert!(!written.contains(&operator.secret));
}

#[test]
fn the_printed_entry_can_be_appended_to_a_config() {
    let made = forepace()
        .args(["token", "ci", "--identity", "a \"b\" \\ é"])
        .run();
    let secret = made.stderr.lines().last().unwrap().to_owned();
    assert!(secret.starts_with("fp_") && !made.stdout.contains(&secret));
    let daemon = Daemon::start(&(POOLS.trim_end().to_owned() + &made.success()));
    let mut ask = daemon.command();
    ask.env("FOREPACE_TOKEN", secret)
        .args(["ask", "acme/requests"]);
    ask.run().success();
}

#[test]
fn mistakes_in_the_section_are_named_and_quote_no_token() {
    let good = token("a");
    let pasted = format!(
        "[access.tokens.a]\nrole = 'agent'\nsha256 = '{}'",
        good.secret
    );
    for (config, message) in [
        (pasted.clone(), "not the token itself"),
        (pasted.replace("sha256", "token"), "token"),
        (
            good.entry.replace("agent", "admin"),
            "agent, reader, operator",
        ),
        (
            good.entry.clone() + &good.entry.replace(".a]", ".b]"),
            "the same sha256",
        ),
        (good.entry.clone() + "identity = 'outside'", "reserved"),
        (
            good.entry.clone() + "providers = ['acme/requests']",
            "provider's name",
        ),
        (
            good.entry.replace("agent", "reader") + "identity = 'x'",
            "only an agent's",
        ),
        (
            "[access]\nhosts = ['http://gov:7412']".into(),
            "bare host name",
        ),
        (
            "[access.tls]\ncert_file = 'no.pem'\nkey_file = 'no.pem'".into(),
            "no.pem",
        ),
    ] {
        let file = Daemon::setup(&config);
        let error = forepace()
            .arg("check")
            .arg(file.path("forepace.toml"))
            .run()
            .failure(1);
        assert!(
            error.contains(message) && !error.contains(&good.secret),
            "{error}"
        );
    }
}

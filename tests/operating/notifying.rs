//! `[[notify]]`.

use std::sync::{Arc, Mutex};

use axum::{Json, Router, http::StatusCode};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{assert_has, hold, out_of_money};
use crate::support::{Daemon, POOL, Run, forepace, one_pool, wait_until};

const SECRET_PATH: &str = "/services/s3cret";

/// The URL of a webhook that fails so many times first, and every body that it has been sent.
async fn webhook(failures: usize) -> (String, Arc<Mutex<Vec<Value>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}{SECRET_PATH}", listener.local_addr().unwrap());
    let bodies = Arc::new(Mutex::new(Vec::new()));
    let received = bodies.clone();
    let receive = async move |Json(body): Json<Value>| {
        let mut bodies = received.lock().unwrap();
        bodies.push(body);
        match bodies.len() > failures {
            true => StatusCode::OK,
            false => StatusCode::SERVICE_UNAVAILABLE,
        }
    };
    tokio::spawn(async { axum::serve(listener, Router::new().fallback(receive)).await });
    (url, bodies)
}

/// Waits until the command of the config has been told that each of these is in this state.
fn told(daemon: &Daemon, state: &str, alerts: &[&str]) -> Vec<Value> {
    wait_until(&format!("{alerts:?} to have {state}"), || {
        let lines = std::fs::read_to_string(daemon.path("told")).ok()?;
        let messages = lines
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok());
        let messages: Vec<Value> = messages.collect();
        let has = |alert: &&str| {
            messages
                .iter()
                .any(|m| m["alert"] == *alert && m["state"] == state)
        };
        alerts.iter().all(has).then_some(messages)
    })
}

/// Waits until a restart would repeat nothing.
fn all_delivered(daemon: &Daemon) {
    wait_until("the deliveries to be on the disk", || {
        let files = std::fs::read_dir(daemon.path("data")).unwrap();
        let paths = files.filter_map(|file| Some(file.ok()?.path()));
        let saved = paths.filter(|path| path.extension().is_some_and(|end| end == "json"));
        let mut texts = saved.filter_map(|path| std::fs::read_to_string(path).ok());
        texts
            .any(|text| text.contains(r#""unsent":[]"#))
            .then_some(())
    });
}

#[tokio::test]
async fn a_command_hears_once_of_each_beginning_and_end_across_a_restart() {
    let notify =
        "[[notify]]\ncommand = ['tee', '-a', 'told']\nurgent_wait = '0s'\nclear_after = '0s'\n";
    let budget =
        format!("[[budgets]]\npool = '{POOL}'\nidentity = '*'\nlimit = 100\nwindow = '30m'\n");
    let mut daemon = Daemon::start(&(one_pool(100, "30m") + &budget + notify));
    let hostile = "$(touch${IFS}owned);<b>";
    daemon
        .cli(&format!(
            "ask {POOL}=100 -u critical -i {hostile} --lease-ttl 1ms"
        ))
        .success();
    let failure = json!({"provider": "anthropic", "status": 503});
    for report in [
        &out_of_money(),
        &out_of_money(),
        &failure,
        &failure,
        &failure,
    ] {
        daemon.post("/v1/report", report).await;
    }
    let alerts = [
        "pool_running_out",
        "budget_running_out",
        "budget_threshold",
        "out_of_money",
        "degraded",
    ];
    told(&daemon, "began", &alerts);
    all_delivered(&daemon);
    daemon.restart();

    let mut urgent = hold(&daemon, "acme/requests -u high -i web");
    told(&daemon, "began", &["urgent_waiting"]);
    for remedy in [
        "resume openai",
        "resume anthropic",
        "adjust acme/requests --used 0",
    ] {
        daemon.cli(remedy).success();
    }
    daemon
        .cli(&format!("adjust -i {hostile} --used 0"))
        .success();
    urgent.wait().success();
    let alerts = [&alerts[..], &["urgent_waiting"]].concat();
    let messages = told(&daemon, "ended", &alerts);
    for alert in alerts {
        let own: Vec<_> = messages.iter().filter(|m| m["alert"] == alert).collect();
        assert_eq!(own.len(), 2, "{own:#?}");
        assert_eq!(own[0]["episode"], own[1]["episode"]);
    }
    assert_has(
        &Value::from(messages).to_string(),
        &[
            "acme/requests has run out, and resets in",
            &format!("budget of {hostile} has passed 80%: 100 of 100"),
            "An urgent call of web has waited",
        ],
    );
    assert!(!daemon.path("owned").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_webhook_gets_slacks_body_is_retried_and_stays_secret() {
    let (url, bodies) = webhook(1).await;
    let notify = "[[notify]]\nurl_env = 'HOOK'\non = ['Urgent_Waiting']\nurgent_wait = '0s'\n\
        [[notify]]\ncommand = ['sleep', '600']\n[[notify]]\nurl_env = 'UNSET'\n";
    let mut daemon = Daemon::setup(&(one_pool(1, "30m") + notify))
        .env("HOOK", &url)
        .start();
    daemon.cli("ask acme/requests").success();
    let _urgent = hold(&daemon, "acme/requests -u critical -i <!channel>&co");
    let bodies = wait_until("a retry", || {
        Some(bodies.lock().unwrap().clone()).filter(|b| b.len() == 2)
    });
    assert_eq!(bodies[0], bodies[1]);
    assert_has(
        bodies[0]["text"].as_str().unwrap(),
        &["of &lt;!channel&gt;&amp;co has waited"],
    );
    assert_eq!(bodies[0]["subject"], "<!channel>&co");

    let log = daemon.stop().stderr;
    assert_has(
        &log,
        &[
            "notify[0] failed",
            "503",
            "notify[2] sends nothing: UNSET is not set",
        ],
    );
    assert!(!log.contains(SECRET_PATH), "{log}");
}

#[test]
fn mistakes_in_an_entry_are_named_and_quote_no_url() {
    for (entry, message) in [
        ("", "notify[0]: give either url_env or command"),
        (
            "url_env = 'https://example.com/services/s3cret'",
            "not the URL itself",
        ),
        ("url = 'https://example.com/services/s3cret'", "url_env"),
        ("command = []", "a program and its arguments"),
        ("command = 'echo hello'", "expected a list"),
        (
            "command = ['a']\non = ['degradd']",
            "did you mean \"degraded\"",
        ),
        ("command = ['a']\nbudget_threshold = 80", "such as 0.8"),
        ("command = ['a']\nclear_after = '-1s'", "clear_after"),
    ] {
        let setup = Daemon::setup(&format!("[[notify]]\n{entry}"));
        let error = forepace()
            .arg("check")
            .arg(setup.path("forepace.toml"))
            .run()
            .failure(1);
        assert!(
            error.contains(message) && !error.contains(SECRET_PATH),
            "{error}"
        );
    }
}

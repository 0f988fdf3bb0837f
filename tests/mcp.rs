//! `forepace mcp`, spoken to as JSON-RPC.

use std::{
    io::Write,
    process::{Command, Stdio},
};

use serde_json::{Value, json};

use crate::support::{
    Daemon, POOL, Process, Run, SLOT, eventually, forepace, one_pool, pool_and_slot, wait_until,
};

struct Session {
    process: Process,
    next_id: u64,
}

impl Session {
    fn open(command: &mut Command) -> Self {
        let process = command
            .arg("mcp")
            .env("FOREPACE_IDENTITY", "model")
            .stdin(Stdio::piped())
            .start();
        let mut session = Self {
            process,
            next_id: 0,
        };
        let client = json!({"name": "test", "version": "0"});
        let hello = session.request(
            "initialize",
            json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": client}),
        );
        assert_eq!(hello["serverInfo"]["name"], "forepace");
        session.send(json!({"jsonrpc": "2.0", "method": "notifications/initialized"}));
        session
    }

    fn send(&mut self, message: Value) {
        writeln!(self.process.child.stdin.as_mut().unwrap(), "{message}").unwrap();
    }

    fn request(&mut self, method: &str, params: Value) -> Value {
        self.next_id += 1;
        let id = self.next_id;
        self.send(json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params}));
        let answer = wait_until(method, || {
            let output = self.process.stdout();
            output
                .lines()
                .flat_map(serde_json::from_str::<Value>)
                .find(|message| message["id"] == id)
        });
        answer["result"].clone()
    }

    fn call(&mut self, tool: &str, arguments: Value) -> Value {
        self.request("tools/call", json!({"name": tool, "arguments": arguments}))
    }

    fn ask(&mut self, arguments: Value) -> Value {
        self.call("ask", arguments)["structuredContent"].clone()
    }
}

fn text(result: &Value) -> &str {
    result["content"][0]["text"].as_str().unwrap()
}

#[tokio::test]
async fn a_model_asks_reports_and_cancels() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    let mut session = Session::open(&mut daemon.command());
    let tools = session.request("tools/list", json!({}));
    let names = tools["tools"]
        .as_array()
        .unwrap()
        .iter()
        .map(|tool| &tool["name"]);
    assert!(names.eq(["ask", "cancel", "outlook", "report"]));

    let first =
        session.ask(json!({"costs": {POOL: 30}, "scope": "org:a", "lease_ttl_seconds": 900}));
    assert_eq!(first["verdict"], "approve");
    let decided = &daemon.cli("events -t intent_decided --json").json()["intent_decided"];
    assert_eq!(
        json!([decided["identity"], decided["scope"], decided["lease_ttl"]]),
        json!(["model", "org:a", "900s"])
    );
    session.call(
        "report",
        json!({"lease_id": first["lease_id"], "costs": {POOL: 5}, "status": 200}),
    );
    let second = session.ask(json!({"costs": {POOL: 20}, "urgency": "critical"}));
    assert_eq!(
        session.call("cancel", json!({"lease_id": second["lease_id"]}))["structuredContent"]["applied"],
        true
    );
    assert_eq!(
        session.ask(json!({"costs": {POOL: 1}, "dry_run": true}))["verdict"],
        "approve"
    );
    assert_eq!(daemon.pool(POOL).await.remaining, Some(95.0));

    let mistake = session.call("ask", json!({"costs": {"acme/request": 1}}));
    assert_eq!(mistake["isError"], true);
    assert!(text(&mistake).contains(POOL), "{mistake}");

    drop(session.process.child.stdin.take());
    session.process.wait().success();
}

#[tokio::test]
async fn a_cancelled_ask_leaves_the_queue() {
    let daemon = Daemon::start(&pool_and_slot());
    let mut session = Session::open(&mut daemon.command());
    let holder = session.ask(json!({"costs": {SLOT: 1}, "lease_ttl_seconds": 45}));
    let ask = json!({"name": "ask", "arguments": {"costs": {SLOT: 1}, "max_wait_seconds": 50}});
    session.send(json!({"jsonrpc": "2.0", "id": "waiter", "method": "tools/call", "params": ask}));
    let waiters = async |count| (daemon.pool(SLOT).await.waiters == count).then_some(());
    eventually("the waiter", async || waiters(1).await).await;

    let params = json!({"requestId": "waiter"});
    session.send(json!({"jsonrpc": "2.0", "method": "notifications/cancelled", "params": params}));
    eventually("an empty queue", async || waiters(0).await).await;
    session.call("report", json!({"lease_id": holder["lease_id"]}));
    assert_eq!(daemon.pool(SLOT).await.remaining, Some(1.0));
}

#[test]
fn the_lease_of_long_work_is_renewed() {
    let daemon = Daemon::start(&(one_pool(100, "1h") + "\n[policy]\nlease_ttl = \"9s\"\n"));
    let mut session = Session::open(&mut daemon.command());
    let answer = session.ask(json!({"costs": {POOL: 1}}));
    let mut events = daemon.command();
    let events = events.args(["events", "-f", "--after", "0", "-t", "lease_renewed"]);
    events
        .start()
        .wait_for(answer["lease_id"].as_str().unwrap());
}

#[test]
fn a_model_is_told_to_wrap_up_before_the_limit() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    let mut session = Session::open(&mut daemon.command());
    assert!(!text(&session.call("outlook", json!({}))).contains("Wrap up"));
    for _ in 0..9 {
        session.ask(json!({"costs": {POOL: 10}, "urgency": "critical"}));
    }
    wait_until("the advice", || {
        let outlook = session.call("outlook", json!({"pool": POOL}));
        (text(&outlook).contains("Wrap up") && text(&outlook).contains("10 of 100")).then_some(())
    });
    let throttled = session.ask(json!({"costs": {POOL: 20}, "max_wait_seconds": 5}));
    assert_eq!(throttled["verdict"], "throttle");
    assert!(throttled["wait_seconds"].as_f64().unwrap() > 5.0);
    let again = session.ask(json!({"costs": {POOL: 20}, "request_id": throttled["request_id"]}));
    assert_eq!(again["request_id"], throttled["request_id"]);
    assert_eq!(
        session.ask(json!({"costs": {POOL: 101}}))["verdict"],
        "deny"
    );
}

#[test]
fn an_agents_token_gets_the_outlook_of_a_named_pool() {
    let token = forepace().args(["token", "model", "--json"]).run().json();
    let daemon = Daemon::start(&(one_pool(100, "1h") + token["config"].as_str().unwrap()));
    let mut session = Session::open(
        daemon
            .command()
            .env("FOREPACE_TOKEN", token["token"].as_str().unwrap()),
    );
    assert!(text(&session.call("outlook", json!({}))).contains("one pool"));
    assert!(text(&session.call("outlook", json!({"pool": POOL}))).contains("100 of 100 left"));
}

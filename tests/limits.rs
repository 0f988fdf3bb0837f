//! Each limit in docs/configuration.md, at its edge and just past it, in a daemon whose memory is
//! capped. The harness bounds the time.

use forepace_engine::limits::*;
use forepace_proto::{
    AskRequest, ExchangeRequest, ReportRequest, Urgency, Verdict, WatchEventsRequest,
    exchange_request::Call, exchange_response::Answer,
};
use futures_util::stream;
use prost::Message;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tonic::Code;

use crate::support::{
    Daemon, PATIENCE, POOL, Run, SLOT, forepace, http_client, intent, one_pool, patient,
    pool_and_slot,
};

const MESSAGE_BYTES: usize = 256 << 10;

fn capped(config: &str) -> Daemon {
    let daemon = Daemon::start(config);
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{Pid, Resource, Rlimit, prlimit};
        // The allocator reserves a gigabyte at a time, however little of it is used.
        let (current, maximum) = (Some(2 << 30), Some(2 << 30));
        let process = Pid::from_child(&daemon.process.child);
        prlimit(Some(process), Resource::Data, Rlimit { current, maximum }).unwrap();
    }
    daemon
}

fn one_of(pool: &str) -> AskRequest {
    intent(pool, 1.0, Urgency::Critical)
}

fn repeated(count: usize, entry: impl Fn(usize) -> String) -> String {
    (0..count).map(entry).collect()
}

fn pools(count: usize) -> String {
    repeated(count, |n| {
        format!("[pools.'acme/{n}']\nlimit = 1e12\nwindow = '1h'\n")
    })
}

fn micros(span: forepace_engine::Span, extra: usize) -> Option<forepace_proto::Duration> {
    let micros = span.as_micros() + extra as i64;
    Some(forepace_proto::Duration::from_micros(micros))
}

#[tokio::test]
async fn the_fields_of_an_ask() {
    let daemon = capped(&pools(MAX_POOLS_PER_INTENT + 1));
    let mut client = daemon.grpc().await;
    fn name(extra: usize) -> String {
        "x".repeat(MAX_NAME_BYTES + extra)
    }
    type Edit = fn(&mut AskRequest, usize);
    let cases: [(&str, Edit); 10] = [
        ("identity", |ask, extra| ask.identity = name(extra)),
        ("scope", |ask, extra| ask.scope = name(extra)),
        ("scope", |ask, extra| {
            ask.scope = vec!["a"; MAX_SCOPE_DEPTH + extra].join("/");
        }),
        ("request_id", |ask, extra| ask.request_id = name(extra)),
        ("labels", |ask, extra| {
            ask.labels = [(name(0), name(extra))].into();
        }),
        ("labels", |ask, extra| {
            let label = |n: usize| (n.to_string(), String::new());
            ask.labels = (0..MAX_LABELS + extra).map(label).collect();
        }),
        ("costs", |ask, extra| {
            let cost = |n| (format!("acme/{n}"), 1.0);
            ask.costs = (0..MAX_POOLS_PER_INTENT + extra).map(cost).collect();
        }),
        ("costs", |ask, extra| {
            ask.costs = [("acme/16".into(), MAX_AMOUNT + extra as f64)].into();
        }),
        ("max_wait", |ask, extra| {
            ask.max_wait = micros(MAX_WAIT, extra);
        }),
        ("lease_ttl", |ask, extra| {
            ask.lease_ttl = micros(MAX_LEASE_TTL, extra);
        }),
    ];
    for (field, edit) in cases {
        let [at_edge, past] = [0, 1].map(|extra| {
            let mut ask = one_of("acme/0");
            edit(&mut ask, extra);
            ask
        });
        let answer = client.ask(at_edge).await.unwrap().into_inner();
        assert_eq!(answer.verdict(), Verdict::Approve, "{field}");
        let refusal = client.ask(past).await.unwrap_err();
        assert_eq!(refusal.code(), Code::InvalidArgument, "{field}");
        assert!(refusal.message().starts_with(field), "{field}: {refusal}");
    }
}

#[tokio::test]
async fn the_size_of_a_message() {
    let daemon = capped(&one_pool(10, "1h"));
    let mut client = daemon.grpc().await;
    for extra in [0, 1] {
        let mut report = ReportRequest {
            provider: "acme".into(),
            error_message: "x".repeat(MESSAGE_BYTES),
            ..ReportRequest::default()
        };
        let excess = report.encoded_len() - MESSAGE_BYTES - extra;
        report.error_message.truncate(MESSAGE_BYTES - excess);
        let code = client.report(report).await.err().map(|s| s.code());
        assert_eq!(code, (extra == 1).then_some(Code::OutOfRange));

        let mut body = r#"{"provider": "acme"}"#.to_owned();
        body += &" ".repeat(MESSAGE_BYTES + extra - body.len());
        let request = http_client().post(daemon.url("/v1/report")).body(body);
        assert_eq!(request.send().await.unwrap().status(), [200, 413][extra]);
    }
}

#[tokio::test]
async fn subscribers() {
    let daemon = capped("");
    let client = daemon.grpc().await;
    let watch = async || {
        let request = WatchEventsRequest::default();
        client.clone().watch_events(request).await
    };
    let mut streams = Vec::new();
    for _ in 0..256 {
        streams.push(watch().await.unwrap());
    }
    assert_eq!(watch().await.unwrap_err().code(), Code::ResourceExhausted);
    streams.pop();
    crate::support::eventually("a free place", async || watch().await.ok()).await;
}

#[tokio::test]
async fn connections() {
    let mut limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    limit.current = limit.maximum;
    rustix::process::setrlimit(rustix::process::Resource::Nofile, limit).unwrap();
    let daemon = capped(&one_pool(10, "1h"));
    let mut connections = Vec::new();
    for _ in 0..4095 {
        connections.push(TcpStream::connect(&daemon.http_address).await.unwrap());
    }
    let last = http_client();
    let health = last.get(daemon.url("/healthz")).send().await.unwrap();
    assert_eq!(health.text().await.unwrap(), "ok\n");

    let mut refused = TcpStream::connect(&daemon.http_address).await.unwrap();
    let mut byte = [0];
    let closed = timeout(PATIENCE / 2, refused.read(&mut byte));
    assert_eq!(closed.await.unwrap().unwrap(), 0);
    assert_eq!(daemon.ask(one_of(POOL)).await.verdict(), Verdict::Approve);
}

#[tokio::test]
async fn waiters() {
    let daemon = capped(&one_pool(1_000_000, "30m"));
    daemon.ask(intent(POOL, 1e6, Urgency::Critical)).await;
    let request = |id| ExchangeRequest {
        id: id as u64,
        call: Some(Call::Ask(patient(one_of(POOL)))),
    };
    let requests = stream::iter((0..=MAX_WAITERS).map(request));
    let mut answers = daemon.grpc().await.exchange(requests).await.unwrap();
    let first = answers.get_mut().message().await.unwrap().unwrap();
    assert_eq!(first.id, MAX_WAITERS as u64);
    let exhausted = Code::ResourceExhausted as i32;
    assert!(matches!(first.answer, Some(Answer::Error(error)) if error.code == exhausted));
    drop(answers);
    daemon.waiters_become(POOL, 0).await;
}

#[tokio::test]
#[ignore = "slow: .ci/run durability"]
async fn open_leases_and_remembered_request_ids() {
    let config = pool_and_slot().replace("limit = 100\n", "limit = 1e9\n");
    let daemon = capped(&format!("policy.lease_ttl = '1h'\n{config}"));
    daemon.ask(one_of(SLOT)).await;
    let ask = |n: usize| AskRequest {
        request_id: n.to_string(),
        ..one_of(POOL)
    };
    let count = MAX_OPEN_LEASES.max(REQUEST_MEMORY.1) + 1;
    let answers = daemon.ask_all((0..count).map(ask)).await;
    assert!(answers.iter().all(|a| a.verdict() == Verdict::Approve));

    // The oldest leases have made way with their costs spent, but not one that holds a slot.
    let pool = daemon.pool(POOL).await;
    assert!(pool.leased < MAX_OPEN_LEASES as f64);
    assert_eq!(pool.remaining, Some(1e9 - count as f64));
    assert_eq!(daemon.pool(SLOT).await.remaining, Some(0.0));
    // A request id repeats its approval only while the lease is open.
    let last = count - 1;
    assert_eq!(daemon.ask(ask(last)).await.lease_id, answers[last].lease_id);
    assert_ne!(daemon.ask(ask(0)).await.lease_id, answers[0].lease_id);
}

#[tokio::test]
#[ignore = "slow: .ci/run durability"]
async fn tracked_identities_and_budget_accounts() {
    let budget = "[[budgets]]\npool = 'acme/*'\nidentity = '*'\nlimit = 5\nwindow = '1h'";
    let config = one_pool(1_000_000_000, "1h") + budget;
    let daemon = capped(&config);
    let ask = |n: usize| AskRequest {
        identity: format!("agent-{n}"),
        ..one_of(POOL)
    };
    let answers = daemon.ask_all((0..MAX_BUDGET_ACCOUNTS).map(ask)).await;
    assert!(answers.iter().all(|a| a.verdict() == Verdict::Approve));
    let newcomer = daemon.ask(ask(MAX_BUDGET_ACCOUNTS)).await;
    assert_eq!(newcomer.verdict(), Verdict::Throttle, "{newcomer:?}");
    assert_eq!(daemon.ask(ask(0)).await.verdict(), Verdict::Approve);

    daemon.write_config(&one_pool(1_000_000_000, "1h"));
    daemon.process.wait_for("reloaded");
    let untracked = daemon.ask_all((MAX_SPENDERS..MAX_SPENDERS + 10).map(ask));
    assert_eq!(untracked.await[9].verdict(), Verdict::Approve);
    let top = daemon.get("/v1/usage?top=1").await;
    let top: serde_json::Value = top.json().await.unwrap();
    assert_eq!(top["usage"][0]["name"], forepace_engine::OTHERS);
}

#[tokio::test]
#[ignore = "slow: .ci/run durability"]
async fn the_time_that_a_request_may_take() {
    let daemon = capped("");
    let head = "POST /v1/ask HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n";
    let reply_to = async |address: &str, sent: &str| {
        let mut connection = TcpStream::connect(address).await.unwrap();
        connection.write_all(sent.as_bytes()).await.unwrap();
        let mut reply = String::new();
        let closed = timeout(PATIENCE * 2, connection.read_to_string(&mut reply));
        closed.await.unwrap().unwrap();
        reply
    };
    let half_a_body = format!("{head}\r\n{{");
    let (silent, half_a_head, half_a_body) = tokio::join!(
        reply_to(&daemon.grpc_address, ""),
        reply_to(&daemon.http_address, head),
        reply_to(&daemon.http_address, &half_a_body),
    );
    assert_eq!((silent.as_str(), half_a_head.as_str()), ("", ""));
    assert!(half_a_body.starts_with("HTTP/1.1 408"), "{half_a_body}");
}

#[test]
fn a_line_of_an_export() {
    let directory = tempfile::tempdir().unwrap();
    let mut import = forepace();
    import.args(["import", "/dev/zero", "--data-dir"]);
    let error = import.arg(directory.path()).run().failure(1);
    assert!(error.contains("line 1: it is over 32 MiB"), "{error}");
}

#[test]
fn the_config() {
    fn rule(n: usize, when: &str) -> String {
        format!("[[rules]]\nname = 'r{n}'\nwhen = '{when}'\naction = 'deny'\n")
    }
    fn pool_with(keys: &str) -> String {
        format!("[pools.'acme/0']\nlimit = 1\n{keys}\n")
    }
    type Write = fn(usize) -> String;
    let cases: [(&str, Write); 13] = [
        ("64", |extra| {
            let pool = |n| format!("pools.p{n} = {{ remaining = '/left', reset = '/at' }}\n");
            "[providers.acme.poll]\nurl = 'http://127.0.0.1:1'\n".to_owned()
                + &repeated(64 + extra, pool)
        }),
        ("over 4 MiB", |extra| " ".repeat((4 << 20) + extra)),
        ("pools: has more", |extra| pools(MAX_POOLS + extra)),
        ("budgets: has more", |extra| {
            let keys = "[[budgets]]\npool = 'acme/0'\nlimit = 1\nwindow = '1h'";
            pools(1) + &repeated(MAX_BUDGETS + extra, |n| format!("{keys}\nscope = '{n}'\n"))
        }),
        ("thresholds", |extra| {
            let list = vec![0.5; MAX_THRESHOLDS + extra];
            pool_with(&format!("window = '1h'\nthresholds = {list:?}"))
        }),
        ("window", |extra| {
            pool_with(&format!("window = '{}ms'", 100 - extra))
        }),
        ("window", |extra| {
            pool_with(&format!("window = '366d {extra}s'"))
        }),
        ("1024", |extra| repeated(1024 + extra, |n| rule(n, "true"))),
        ("4096", |extra| {
            rule(0, &format!("true{}&& true", " ".repeat(4085 + extra)))
        }),
        ("128", |extra| {
            rule(0, "true").replace("r0", &"r".repeat(128 + extra))
        }),
        ("512", |extra| {
            rule(0, "true") + &format!("reason = '{}'", "r".repeat(512 + extra))
        }),
        ("16", |extra| {
            let fallbacks = vec!["acme/0"; 16 + extra];
            pools(1) + &rule(0, "true") + &format!("fallbacks = {fallbacks:?}")
        }),
        ("32", |extra| {
            let depth = 32 + extra;
            rule(
                0,
                &format!("{}true{}", "(".repeat(depth), ")".repeat(depth)),
            )
        }),
    ];
    let directory = tempfile::tempdir().unwrap();
    let check = |config: String| {
        let path = directory.path().join("forepace.toml");
        std::fs::write(&path, config).unwrap();
        forepace().arg("check").arg(path).run()
    };
    for (message, write) in cases {
        check(write(0)).success();
        let error = check(write(1)).failure(1);
        assert!(error.contains(message), "{message}: {error}");
    }
    check(format!("a = {}", "[".repeat(100_000))).failure(1);
    let endless = forepace().args(["check", "/dev/zero"]).run().failure(1);
    assert!(endless.contains("over 4 MiB"), "{endless}");
}

//! Callers that have to wait: a crowd asks at once, and a bucket lets them go one by one.

use forepace_proto::{
    AskRequest, ReportRequest, Verdict, exchange_request::Call, exchange_response::Answer,
};

use crate::{
    cost::{Round, Server},
    drive::Stream,
    support::Daemon,
    table::{SERVER_TIME, compare, rounds},
};

/// It gives 2,000 a second, which is far fewer than the daemon could decide.
const CONFIG: &str = r#"pools."bench/bucket" = { limit = 200, window = "100ms", kind = "bucket" }"#;
const IDENTITIES: u64 = 10;

pub async fn on_a_bucket() {
    let sides = rounds(async || crowd(10_000).await, async || crowd(1_000).await).await;
    let row = ("Processor time for 10,000 waiters on a bucket", "1,000");
    compare(row, SERVER_TIME, &sides);
}

/// Each identity sends all its asks before the next does. Fair queueing then puts most of them in the
/// middle of the queue, which is the dearest place.
async fn crowd(waiters: u64) -> Round {
    let daemon = Daemon::start(CONFIG);
    let server = Server::of(&daemon);
    let mut stream = Stream::open(&server).await;
    // Two seconds of debt, so that the whole crowd is waiting before the first may go.
    for id in 0..20 {
        let report = ReportRequest {
            costs: [("bench/bucket".into(), 200.0)].into(),
            ..ReportRequest::default()
        };
        stream.send(id, Call::Report(report));
        stream.receive().await;
    }
    let work = async {
        for id in 0..waiters {
            let ask = AskRequest {
                identity: format!("agent{}", id * IDENTITIES / waiters),
                costs: [("bench/bucket".into(), 1.0)].into(),
                max_wait: "10m".parse().ok(),
                ..AskRequest::default()
            };
            stream.send(id, Call::Ask(ask));
        }
        for _ in 0..waiters {
            match stream.receive().await {
                (_, Answer::Ask(answer)) if answer.verdict() == Verdict::Approve => {}
                other => panic!("{other:?}"),
            }
        }
        Round {
            calls: waiters as f64,
            ..Round::default()
        }
    };
    server.measure(work).await
}

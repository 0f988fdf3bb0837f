//! Callers that ask as fast as they are answered.

use std::time::{Duration, Instant};

use forepace_proto::{
    AskRequest, ExchangeRequest, ReportRequest, Verdict, exchange_request::Call,
    exchange_response::Answer, governor_client::GovernorClient,
};
use futures_util::future::join_all;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;

const CALLERS_PER_CONNECTION: usize = 16;
const IN_FLIGHT: u64 = 256;

/// Normal intents of cost 1, in turn over so many pools and identities.
#[derive(Clone, Copy)]
pub struct Load {
    pub pools: u64,
    pub identities: u64,
}

impl Load {
    pub const PLAIN: Self = Self {
        pools: 1,
        identities: 64,
    };

    /// Pools too roomy to throttle, so that every ask does the whole work of an approval.
    pub fn config(self, window: &str) -> String {
        let pool =
            |index| format!("\"bench/pool{index}\" = {{ limit = 1e12, window = \"{window}\" }}\n");
        (0..self.pools)
            .map(pool)
            .fold("[pools]\n".into(), |all, line| all + &line)
    }

    fn ask(self, serial: u64) -> AskRequest {
        let identity = serial % self.identities;
        AskRequest {
            identity: format!("agent{identity}"),
            costs: [(format!("bench/pool{}", identity % self.pools), 1.0)].into(),
            ..AskRequest::default()
        }
    }
}

#[derive(Clone, Copy)]
pub struct Outcome {
    pub calls: f64,
    pub per_second: f64,
    pub median_micros: f64,
    pub p99_micros: f64,
}

/// Runs each caller's `call` in a loop for so long. It is given a number of its own each time.
pub async fn callers<C>(callers: Vec<C>, length: Duration) -> Outcome
where
    C: AsyncFnMut(u64) + 'static,
{
    let (began, count, tasks) = (Instant::now(), callers.len(), tokio::task::LocalSet::new());
    let running = callers.into_iter().enumerate().map(|(index, mut call)| {
        tasks.spawn_local(async move {
            let (mut latencies, mut last) = (Vec::new(), Instant::now());
            while last - began < length {
                call((latencies.len() * count + index) as u64).await;
                let now = Instant::now();
                latencies.push(now - std::mem::replace(&mut last, now));
            }
            latencies
        })
    });
    let finished = tasks.run_until(join_all(running)).await;
    let seconds = began.elapsed().as_secs_f64();
    let mut latencies: Vec<_> = finished.into_iter().flat_map(Result::unwrap).collect();
    latencies.sort_unstable();
    let percentile =
        |percent: usize| latencies[latencies.len() * percent / 100].as_secs_f64() * 1e6;
    Outcome {
        calls: latencies.len() as f64,
        per_second: latencies.len() as f64 / seconds,
        median_micros: percentile(50),
        p99_micros: percentile(99),
    }
}

pub async fn unary(endpoint: &str, load: Load, count: usize, length: Duration) -> Outcome {
    let mut clients = Vec::new();
    for _ in 0..count.div_ceil(CALLERS_PER_CONNECTION) {
        clients.push(GovernorClient::connect(endpoint.to_owned()).await.unwrap());
    }
    let caller = |mut client: GovernorClient<_>| {
        async move |serial| {
            let answer = client.ask(load.ask(serial)).await.unwrap().into_inner();
            assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
        }
    };
    callers(
        clients
            .into_iter()
            .cycle()
            .take(count)
            .map(caller)
            .collect(),
        length,
    )
    .await
}

/// Makes so many asks on one stream, reporting each if `settle`. Returns the asks a second.
pub async fn exchange(endpoint: &str, load: Load, asks: u64, settle: bool) -> f64 {
    let mut client = GovernorClient::connect(endpoint.to_owned()).await.unwrap();
    let (sender, requests) = mpsc::unbounded_channel();
    let send = |id, call| {
        sender
            .send(ExchangeRequest {
                id,
                call: Some(call),
            })
            .unwrap()
    };
    let began = Instant::now();
    (0..IN_FLIGHT).for_each(|id| send(id, Call::Ask(load.ask(id))));
    let answers = client
        .exchange(UnboundedReceiverStream::new(requests))
        .await;
    let mut answers = answers.unwrap().into_inner();
    for next in IN_FLIGHT..asks + IN_FLIGHT {
        loop {
            let response = answers.message().await.unwrap().unwrap();
            match response.answer.unwrap() {
                Answer::Ask(answer) if answer.verdict() == Verdict::Approve && settle => {
                    let report = ReportRequest {
                        lease_id: answer.lease_id,
                        ..ReportRequest::default()
                    };
                    send(response.id, Call::Report(report));
                }
                Answer::Ask(answer) if answer.verdict() == Verdict::Approve => break,
                Answer::Report(_) => break,
                other => panic!("{other:?}"),
            }
        }
        if next < asks {
            send(next, Call::Ask(load.ask(next)));
        }
    }
    asks as f64 / began.elapsed().as_secs_f64()
}

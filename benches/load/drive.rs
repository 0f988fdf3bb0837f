//! Callers that ask as fast as they are answered.

use std::time::{Duration, Instant};

use forepace_proto::{
    AskRequest, ExchangeRequest, ExchangeResponse, ReportRequest, Verdict, exchange_request::Call,
    exchange_response::Answer, governor_client::GovernorClient,
};
use futures_util::future::join_all;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Streaming, transport::Channel};

use crate::{
    cost::{Round, Server},
    cycle::Cycle,
};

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

/// Runs each caller's `call` in a loop for so long. It is given a number of its own each time.
pub async fn callers<C>(callers: Vec<C>, length: Duration) -> Round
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
    let mut latencies: Vec<_> = finished.into_iter().flat_map(Result::unwrap).collect();
    latencies.sort_unstable();
    let percentile =
        |percent: usize| latencies[latencies.len() * percent / 100].as_secs_f64() * 1e6;
    Round {
        calls: latencies.len() as f64,
        median_micros: percentile(50),
        p99_micros: percentile(99),
        ..Round::default()
    }
}

async fn connect(server: &Server) -> GovernorClient<Channel> {
    let client = GovernorClient::connect(server.endpoint.clone());
    client.await.unwrap()
}

/// A client for each of so many callers, several of which share a connection.
async fn clients(server: &Server, count: usize) -> impl Iterator<Item = GovernorClient<Channel>> {
    let connections = (0..count.div_ceil(CALLERS_PER_CONNECTION)).map(|_| connect(server));
    join_all(connections).await.into_iter().cycle().take(count)
}

pub async fn unary(server: &Server, load: Load, count: usize, length: Duration) -> Round {
    let caller = |mut client: GovernorClient<_>| {
        async move |serial| {
            let answer = client.ask(load.ask(serial)).await.unwrap().into_inner();
            assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
        }
    };
    let all = clients(server, count).await.map(caller).collect();
    server.measure(callers(all, length)).await
}

/// An ask and its report count as one call.
pub async fn cycles(server: &Server, count: usize, length: Duration) -> Round {
    let caller = |mut client: GovernorClient<_>| {
        let cycle = Cycle::new();
        async move |serial| cycle.run(&mut client, serial).await
    };
    let all = clients(server, count).await.map(caller).collect();
    server.measure(callers(all, length)).await
}

/// One `Exchange`.
pub struct Stream {
    requests: mpsc::UnboundedSender<ExchangeRequest>,
    responses: Streaming<ExchangeResponse>,
}

impl Stream {
    pub async fn open(server: &Server) -> Self {
        let (requests, queued) = mpsc::unbounded_channel();
        let mut client = connect(server).await;
        let responses = client.exchange(UnboundedReceiverStream::new(queued)).await;
        Self {
            requests,
            responses: responses.unwrap().into_inner(),
        }
    }

    pub fn send(&self, id: u64, call: Call) {
        let call = Some(call);
        self.requests.send(ExchangeRequest { id, call }).unwrap();
    }

    pub async fn receive(&mut self) -> (u64, Answer) {
        let response = self.responses.message().await.unwrap().unwrap();
        (response.id, response.answer.unwrap())
    }
}

/// Makes so many asks on one stream, reporting each if `settle`.
pub async fn exchange(server: &Server, load: Load, asks: u64, settle: bool) -> Round {
    let mut stream = Stream::open(server).await;
    let work = async {
        (0..IN_FLIGHT).for_each(|id| stream.send(id, Call::Ask(load.ask(id))));
        for next in IN_FLIGHT..asks + IN_FLIGHT {
            loop {
                match stream.receive().await {
                    (id, Answer::Ask(answer)) if answer.verdict() == Verdict::Approve && settle => {
                        let report = ReportRequest {
                            lease_id: answer.lease_id,
                            ..ReportRequest::default()
                        };
                        stream.send(id, Call::Report(report));
                    }
                    (_, Answer::Ask(answer)) if answer.verdict() == Verdict::Approve => break,
                    (_, Answer::Report(_)) => break,
                    other => panic!("{other:?}"),
                }
            }
            if next < asks {
                stream.send(next, Call::Ask(load.ask(next)));
            }
        }
        Round {
            calls: asks as f64,
            ..Round::default()
        }
    };
    server.measure(work).await
}

//! What a client sends for one call to a language model: a described ask with a request id, and then
//! a report with the reply's headers and usage. The daemon learns three pools from those.

use std::time::SystemTime;

use forepace_proto::{
    AskRequest, CallDescription, CallUsage, ReportRequest, Verdict, governor_client::GovernorClient,
};
use tonic::transport::Channel;

const INPUT_TOKENS: u64 = 1200;

/// For a minute. They are far above any real tier, since the benchmark calls far faster.
const LIMITS: [(&str, u64); 4] = [
    ("requests", 100_000_000),
    ("input-tokens", 400_000_000_000),
    ("output-tokens", 100_000_000_000),
    ("tokens", 500_000_000_000),
];

/// The parts that are the same for all the calls of a round.
pub struct Cycle {
    ask: AskRequest,
    report: ReportRequest,
}

impl Cycle {
    pub fn new() -> Self {
        let now = jiff::Timestamp::try_from(SystemTime::now()).unwrap();
        let limit_headers = LIMITS.into_iter().flat_map(|(name, limit)| {
            let header = |field| format!("anthropic-ratelimit-{name}-{field}");
            [
                (header("limit"), limit.to_string()),
                (header("remaining"), (limit - limit / 100_000).to_string()),
                (header("reset"), format!("{now:.0}")),
            ]
        });
        Self {
            ask: AskRequest {
                max_wait: "60s".parse().ok(),
                call: Some(Box::new(CallDescription {
                    host: "api.anthropic.com".into(),
                    method: "POST".into(),
                    route: "/v1/messages".into(),
                    model: "claude-sonnet-4-5".into(),
                    prompt_tokens: 0.9 * INPUT_TOKENS as f64,
                    max_output_tokens: Some(1024.0),
                    ..CallDescription::default()
                })),
                ..AskRequest::default()
            },
            report: ReportRequest {
                status: 200,
                headers: limit_headers.collect(),
                ..ReportRequest::default()
            },
        }
    }

    pub async fn run(&self, client: &mut GovernorClient<Channel>, serial: u64) {
        let ask = AskRequest {
            identity: format!("agent{}", serial % 64),
            request_id: format!("{:032x}", rand::random::<u128>()),
            ..self.ask.clone()
        };
        let answer = client.ask(ask).await.unwrap().into_inner();
        assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
        let report = ReportRequest {
            lease_id: answer.lease_id,
            usage: Some(CallUsage {
                input_tokens: Some(INPUT_TOKENS as f64),
                output_tokens: Some(rand::random_range(100..500).into()),
                ..CallUsage::default()
            }),
            ..self.report.clone()
        };
        assert!(client.report(report).await.unwrap().into_inner().applied);
    }
}

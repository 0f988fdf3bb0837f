//! The baseline: a tonic server whose `Ask` does nothing, in a process of its own.

use std::process::Command;

use forepace_proto::{
    governor_server::{Governor, GovernorServer},
    *,
};
use tokio_stream::Empty;
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Server, server::TcpIncoming},
};

use crate::support::{Process, Run, wait_until};

pub const ARGUMENT: &str = "--empty-handler";

/// The process and its endpoint.
pub fn start() -> (Process, String) {
    let process = Command::new(std::env::current_exe().unwrap())
        .arg(ARGUMENT)
        .start();
    let endpoint = wait_until("the empty handler", || {
        Some(process.stdout().strip_suffix('\n')?.to_owned())
    });
    (process, endpoint)
}

#[tokio::main]
pub async fn serve() {
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    println!("http://{}", incoming.local_addr().unwrap());
    let server = Server::builder().add_service(GovernorServer::new(Nothing));
    server
        .serve_with_incoming(incoming.with_nodelay(Some(true)))
        .await
        .unwrap();
}

struct Nothing;

macro_rules! governor {
    ($($method:ident($request:ty) -> $response:ty;)*) => {
        #[tonic::async_trait]
        impl Governor for Nothing {
            type ExchangeStream = Empty<Result<ExchangeResponse, Status>>;
            type WatchEventsStream = Empty<Result<Event, Status>>;

            async fn ask(&self, _: Request<AskRequest>) -> Result<Response<AskResponse>, Status> {
                Ok(Response::new(AskResponse {
                    verdict: Verdict::Approve.into(),
                    ..AskResponse::default()
                }))
            }

            $(async fn $method(&self, _: Request<$request>) -> Result<Response<$response>, Status> {
                Err(Status::unimplemented("only Ask is measured"))
            })*
        }
    };
}

governor! {
    report(ReportRequest) -> ReportResponse;
    cancel(CancelRequest) -> CancelResponse;
    renew(RenewRequest) -> RenewResponse;
    exchange(Streaming<ExchangeRequest>) -> Self::ExchangeStream;
    list_pools(ListPoolsRequest) -> ListPoolsResponse;
    list_forecasts(ListForecastsRequest) -> ListForecastsResponse;
    list_usage(ListUsageRequest) -> ListUsageResponse;
    watch_events(WatchEventsRequest) -> Self::WatchEventsStream;
    get_pool(GetPoolRequest) -> GetPoolResponse;
    list_queue(ListQueueRequest) -> ListQueueResponse;
    explain_waits(ExplainWaitsRequest) -> ExplainWaitsResponse;
    pause(PauseRequest) -> PauseResponse;
    resume(ResumeRequest) -> ResumeResponse;
    adjust(AdjustRequest) -> AdjustResponse;
}

//! The baseline: a tonic server that reads each call and does nothing with it, in a process of its own.

use std::process::Command;

use forepace_proto::{
    governor_server::{Governor, GovernorServer},
    *,
};
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use tokio_stream::Empty;
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Server, server::TcpIncoming},
};

use crate::{
    cost,
    support::{Process, Run, wait_until},
};

pub const ARGUMENT: &str = "--empty-handler";

pub fn start() -> (Process, cost::Server) {
    let process = Command::new(std::env::current_exe().unwrap())
        .arg(ARGUMENT)
        .start();
    let endpoint = wait_until("the empty handler", || {
        Some(process.stdout().strip_suffix('\n')?.to_owned())
    });
    let process_id = process.child.id();
    (
        process,
        cost::Server {
            endpoint,
            process_id,
        },
    )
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

fn approval() -> AskResponse {
    AskResponse {
        verdict: Verdict::Approve.into(),
        ..AskResponse::default()
    }
}

macro_rules! governor {
    ($($method:ident($request:ty) -> $response:ty;)*) => {
        #[tonic::async_trait]
        impl Governor for Nothing {
            type ExchangeStream = BoxStream<'static, Result<ExchangeResponse, Status>>;
            type WatchEventsStream = Empty<Result<Event, Status>>;

            async fn ask(&self, _: Request<AskRequest>) -> Result<Response<AskResponse>, Status> {
                Ok(Response::new(approval()))
            }

            async fn report(
                &self,
                _: Request<ReportRequest>,
            ) -> Result<Response<ReportResponse>, Status> {
                Ok(Response::new(ReportResponse { applied: true }))
            }

            async fn exchange(
                &self,
                requests: Request<Streaming<ExchangeRequest>>,
            ) -> Result<Response<Self::ExchangeStream>, Status> {
                let responses = requests.into_inner().map_ok(|request| ExchangeResponse {
                    id: request.id,
                    answer: Some(exchange_response::Answer::Ask(approval())),
                });
                Ok(Response::new(responses.boxed()))
            }

            $(async fn $method(&self, _: Request<$request>) -> Result<Response<$response>, Status> {
                Err(Status::unimplemented("this call is not measured"))
            })*
        }
    };
}

governor! {
    cancel(CancelRequest) -> CancelResponse;
    renew(RenewRequest) -> RenewResponse;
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

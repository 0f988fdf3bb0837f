//! What is a race over a socket, such as a caller leaving just as it is approved, tested with the
//! real writer, engine and log.

use std::future::poll_fn;

use forepace_engine::{Answer, Call};
use forepace_proto::{AskRequest, CancelRequest, ListPoolsRequest};
use tokio_util::sync::CancellationToken;

use super::*;
use crate::{ConfigSource, service::Service};

struct Rig {
    service: Arc<Service>,
    _config: watch::Sender<Arc<Config>>,
    _directory: tempfile::TempDir,
}

impl Rig {
    fn with_one_slot() -> Self {
        let source = ConfigSource {
            ignore_variables: true,
            ..ConfigSource::default()
        };
        let config = source.parse("pools.'acme/slots' = { limit = 1, kind = 'concurrency' }");
        let config = watch::Sender::new(Arc::new(config.unwrap()));
        let directory = tempfile::tempdir().unwrap();
        let log = Log::lock(directory.path()).unwrap();
        let telemetry = Arc::new(Telemetry::new().unwrap());
        let (writer, _) = spawn(log.clone(), config.subscribe(), telemetry.clone()).unwrap();
        Self {
            service: Service::new(writer, log, telemetry, CancellationToken::new()),
            _config: config,
            _directory: directory,
        }
    }

    fn send(&self, call: Call) -> Caller {
        let (headers, extensions) = Default::default();
        let (mut caller, mut batch) =
            (self.service.caller(&headers, &extensions), Batch::default());
        batch.push(0, call);
        caller.send(batch);
        caller
    }

    fn ask(&self, request_id: &str) -> Caller {
        self.send(Call::Ask(AskRequest {
            costs: [("acme/slots".into(), 1.0)].into(),
            max_wait: "1h".parse().ok(),
            lease_ttl: "1h".parse().ok(),
            request_id: request_id.into(),
            ..AskRequest::default()
        }))
    }

    /// A caller that has been approved from the queue, and has not read its answer.
    async fn approved_waiter(&self, request_id: &str) -> Caller {
        let lease_id = lease(self.ask("holder")).await;
        let waiter = self.ask(request_id);
        let _cancel = self.send(Call::Cancel(CancelRequest { lease_id }));
        assert_eq!(self.free_slots().await, 0.0);
        waiter
    }

    /// Once all that was sent before has been dealt with.
    async fn free_slots(&self) -> f64 {
        let list = self.service.list_pools(ListPoolsRequest::default()).await;
        list.unwrap().pools[0].remaining.unwrap()
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.service.writer.stop();
    }
}

async fn lease(mut caller: Caller) -> String {
    match poll_fn(|context| caller.poll_answer(context)).await {
        (_, Ok(Answer::Ask(answer))) if !answer.lease_id.is_empty() => answer.lease_id,
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn an_approval_from_the_queue_that_nobody_reads_is_cancelled() {
    for request_id in ["", "only-once"] {
        let rig = Rig::with_one_slot();
        drop(rig.approved_waiter(request_id).await);
        assert_eq!(rig.free_slots().await, 1.0);
    }
}

#[tokio::test]
async fn it_is_kept_if_a_retry_was_given_the_same_lease() {
    let rig = Rig::with_one_slot();
    let waiter = rig.approved_waiter("twice").await;
    lease(rig.ask("twice")).await;
    drop(waiter);
    assert_eq!(rig.free_slots().await, 0.0);
}

#[tokio::test]
async fn an_immediate_approval_is_kept_only_if_a_retry_could_claim_it() {
    for (request_id, free) in [("", 1.0), ("may-return", 0.0)] {
        let rig = Rig::with_one_slot();
        let caller = rig.ask(request_id);
        assert_eq!(rig.free_slots().await, 0.0);
        drop(caller);
        assert_eq!(rig.free_slots().await, free);
    }
}

#[tokio::test]
async fn a_batch_of_too_many_bytes_is_refused_whole() {
    let rig = Rig::with_one_slot();
    let lease_id = "x".repeat(crate::limits::MAX_PENDING_BYTES);
    let mut caller = rig.send(Call::Cancel(CancelRequest { lease_id }));
    let (_, answer) = poll_fn(|context| caller.poll_answer(context)).await;
    assert_eq!(answer.unwrap_err().code(), tonic::Code::ResourceExhausted);
}

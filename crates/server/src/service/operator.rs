//! The calls with which an operator sees why and steps in.

use std::sync::Arc;

use axum::http::Extensions;
use forepace_engine::Grant;
use forepace_proto::{
    AdjustRequest, AdjustResponse, ExplainWaitsRequest, ExplainWaitsResponse, GetPoolRequest,
    GetPoolResponse, ListQueueRequest, ListQueueResponse, PauseRequest, PauseResponse,
    ResumeRequest, ResumeResponse,
};
use tonic::Status;

use super::Service;
use crate::{access::Operator, writer::status};

impl Service {
    pub async fn pause(
        &self,
        mut request: PauseRequest,
        caller: &Extensions,
    ) -> Result<PauseResponse, Status> {
        sign(&mut request.operator, caller);
        let write = self
            .writer
            .write(|engine, now, out| engine.pause(request, now, out));
        write.await?.map_err(status)
    }

    pub async fn resume(
        &self,
        mut request: ResumeRequest,
        caller: &Extensions,
    ) -> Result<ResumeResponse, Status> {
        sign(&mut request.operator, caller);
        let write = self
            .writer
            .write(|engine, now, out| engine.resume(request, now, out));
        write.await?.map_err(status)
    }

    pub async fn adjust(
        &self,
        mut request: AdjustRequest,
        caller: &Extensions,
    ) -> Result<AdjustResponse, Status> {
        sign(&mut request.operator, caller);
        let write = self
            .writer
            .write(|engine, now, out| engine.adjust(request, now, out));
        write.await?.map_err(status)
    }

    pub async fn list_queue(
        &self,
        request: ListQueueRequest,
        caller: &Extensions,
    ) -> Result<ListQueueResponse, Status> {
        let read = self
            .writer
            .read(move |engine, now| engine.list_queue(&request, now));
        Ok(ListQueueResponse {
            may_intervene: caller.get::<Operator>().is_some(),
            ..read.await?
        })
    }

    pub async fn explain_waits(
        &self,
        request: ExplainWaitsRequest,
    ) -> Result<ExplainWaitsResponse, Status> {
        let read = self
            .writer
            .read(move |engine, now| engine.explain_waits(&request, now));
        read.await?.map_err(status)
    }

    pub async fn get_pool(
        &self,
        request: GetPoolRequest,
        caller: &Extensions,
    ) -> Result<GetPoolResponse, Status> {
        let grant = caller.get::<Arc<Grant>>().cloned();
        let read = self
            .writer
            .read(move |engine, now| engine.get_pool(request, grant.as_deref(), now));
        read.await?.map_err(status)
    }
}

/// The name of a token outranks the name that the request gives.
fn sign(operator: &mut String, caller: &Extensions) {
    if let Some(Operator(Some(name))) = caller.get() {
        operator.clone_from(name);
    }
}

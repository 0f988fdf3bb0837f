//! Many calls on one stream.
//!
//! Calls are read only while answers are being read, and only a window ahead of the writer. So a
//! client that sends too fast or reads too slowly is held back by flow control, and nothing grows.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use forepace_engine::Answer;
use forepace_proto::{ExchangeError, ExchangeRequest, ExchangeResponse, exchange_response};
use futures_util::{FutureExt, Stream, StreamExt};
use tokio_util::sync::WaitForCancellationFutureOwned;
use tonic::Status;

use super::Service;
use crate::{
    limits::MAX_MESSAGE_BYTES,
    writer::{Batch, Caller, Phase},
};

const WINDOW_CALLS: usize = 1024;
/// The writer can flush between batches, and starts on one while the next is being read.
const BATCH_CALLS: usize = 32;

pub struct Exchange<S> {
    requests: S,
    caller: Caller,
    window: usize,
    stop: Pin<Box<WaitForCancellationFutureOwned>>,
    /// Set once no more requests will be read: how to end, after the last answer.
    end: Option<Result<(), Status>>,
}

impl Service {
    pub fn exchange<S>(&self, caller: Caller, requests: S) -> Exchange<S> {
        Exchange {
            requests,
            caller,
            window: WINDOW_CALLS.min(self.writer.max_pending()),
            stop: Box::pin(self.stop.child_token().cancelled_owned()),
            end: None,
        }
    }
}

impl<S: Stream<Item = Result<ExchangeRequest, Status>> + Unpin> Exchange<S> {
    /// Sends on the requests that have arrived. `Ready` means that something changed, and carries
    /// the id of a request that had no call in it.
    fn read_calls(&mut self, context: &mut Context) -> Poll<Option<u64>> {
        if self.end.is_some() {
            return Poll::Pending;
        }
        if self.stop.poll_unpin(context).is_ready() {
            self.end = Some(Err(Phase::Stopping.refusal()));
            return Poll::Ready(None);
        }
        let room = self.window.saturating_sub(self.caller.undecided());
        let (mut batch, mut empty) = (Batch::default(), None);
        while batch.len() < room.min(BATCH_CALLS)
            && batch.bytes() < MAX_MESSAGE_BYTES
            && empty.is_none()
            && self.end.is_none()
            && let Poll::Ready(request) = self.requests.poll_next_unpin(context)
        {
            match request.transpose() {
                Ok(Some(ExchangeRequest { id, call: None })) => empty = Some(id),
                Ok(Some(ExchangeRequest {
                    id,
                    call: Some(call),
                })) => batch.push(id, call),
                ended => self.end = Some(ended.map(drop)),
            }
        }
        if batch.len() == 0 && empty.is_none() && self.end.is_none() {
            return Poll::Pending;
        }
        self.caller.send(batch);
        Poll::Ready(empty)
    }
}

impl<S: Stream<Item = Result<ExchangeRequest, Status>> + Unpin> Stream for Exchange<S> {
    type Item = Result<ExchangeResponse, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        loop {
            if let Poll::Ready((id, result)) = self.caller.poll_answer(context) {
                return Poll::Ready(Some(Ok(response(id, result))));
            }
            if self.caller.unanswered() == 0
                && let Some(end) = &mut self.end
            {
                return Poll::Ready(std::mem::replace(end, Ok(())).err().map(Err));
            }
            if let Some(id) = std::task::ready!(self.read_calls(context)) {
                let error = Status::invalid_argument("call: give ask, report, cancel or renew");
                return Poll::Ready(Some(Ok(response(id, Err(error)))));
            }
        }
    }
}

fn response(id: u64, result: Result<Answer, Status>) -> ExchangeResponse {
    use exchange_response::Answer as Wire;
    let answer = Some(match result {
        Ok(Answer::Ask(answer)) => Wire::Ask(answer),
        Ok(Answer::Report(answer)) => Wire::Report(answer),
        Ok(Answer::Cancel(answer)) => Wire::Cancel(answer),
        Ok(Answer::Renew(answer)) => Wire::Renew(answer),
        Err(status) => Wire::Error(ExchangeError {
            code: status.code().into(),
            message: status.message().to_owned(),
        }),
    });
    ExchangeResponse { id, answer }
}

//! How answers get from the writer back to a caller. A unary call has a channel of its own, and a
//! stream has one for all its calls.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, Waker},
};

use forepace_engine::{Answer, Call, Grant};
use smallvec::SmallVec;
use tonic::Status;

use super::inbox::{Handle, Message};
use crate::telemetry::CallWatcher;

/// Calls that go to the writer together, each with the id that its answer will carry.
#[derive(Default)]
pub struct Batch {
    pub(super) calls: SmallVec<[(u64, Call); 1]>,
    bytes: usize,
}

impl Batch {
    pub fn push(&mut self, id: u64, call: Call) {
        self.bytes += call.encoded_len();
        self.calls.push((id, call));
    }

    pub fn len(&self) -> usize {
        self.calls.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

pub(super) struct Reply {
    pub id: u64,
    pub result: Result<Answer, Status>,
    /// If so, a retry of the ask may have been given the same lease.
    pub has_request_id: bool,
}

impl Reply {
    pub fn refusal(id: u64, refusal: &Status) -> Self {
        Self {
            id,
            result: Err(refusal.clone()),
            has_request_id: false,
        }
    }
}

/// What a caller and the writer share.
pub(super) struct ReplyChannel {
    pub grant: Option<Arc<Grant>>,
    state: Mutex<ChannelState>,
}

#[derive(Default)]
pub(super) struct ChannelState {
    pub replies: VecDeque<Reply>,
    /// Calls that the writer has not come to. One that waits in the engine's queue is not counted.
    pub undecided: usize,
    pub waker: Option<Waker>,
    pub hung_up: bool,
}

impl ReplyChannel {
    pub fn state(&self) -> MutexGuard<'_, ChannelState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The caller's end of a channel. Dropping it withdraws the asks that have had no answer.
pub struct Caller {
    writer: Handle,
    channel: Arc<ReplyChannel>,
    unanswered: usize,
    watcher: CallWatcher,
}

impl Caller {
    pub fn new(writer: Handle, grant: Option<Arc<Grant>>, watcher: CallWatcher) -> Self {
        let state = Mutex::default();
        Self {
            writer,
            channel: Arc::new(ReplyChannel { grant, state }),
            unanswered: 0,
            watcher,
        }
    }

    /// Every call gets one answer from [`Caller::poll_answer`], even if it is refused here.
    pub fn send(&mut self, batch: Batch) {
        let (calls, bytes) = (batch.len(), batch.bytes);
        if calls == 0 {
            return;
        }
        for (id, call) in &batch.calls {
            self.watcher.begin(*id, call);
        }
        let ids: SmallVec<[u64; 16]> = batch.calls.iter().map(|(id, _)| *id).collect();
        self.unanswered += calls;
        self.channel.state().undecided += calls;
        let message = Message::Calls(self.channel.clone(), batch);
        if let Err(refusal) = self.writer.send(message, calls, bytes) {
            let mut state = self.channel.state();
            state.undecided -= calls;
            let refusals = ids.into_iter().map(|id| Reply::refusal(id, &refusal));
            state.replies.extend(refusals);
        }
    }

    /// The task is woken when an answer comes, and also when [`Caller::undecided`] falls.
    pub fn poll_answer(&mut self, context: &mut Context) -> Poll<(u64, Result<Answer, Status>)> {
        let mut state = self.channel.state();
        let Some(reply) = state.replies.pop_front() else {
            state.waker = Some(context.waker().clone());
            return Poll::Pending;
        };
        drop(state);
        self.watcher.end(reply.id, &reply.result);
        self.unanswered = self.unanswered.saturating_sub(1);
        Poll::Ready((reply.id, reply.result))
    }

    pub fn undecided(&self) -> usize {
        self.channel.state().undecided
    }

    pub fn unanswered(&self) -> usize {
        self.unanswered
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        if self.unanswered > 0 {
            self.channel.state().hung_up = true;
            // A writer that refuses this has no waiters left.
            let _ = self
                .writer
                .send(Message::HungUp(self.channel.clone()), 0, 0);
        }
    }
}

//! The way in to the writer, for every other thread.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc},
    time::Duration,
};

use forepace_engine::{Command, Engine, Output, Time};
use tokio::{
    runtime,
    sync::{oneshot, watch},
    task,
};
use tonic::Status;

use super::reply_channel::{Batch, ReplyChannel};
use crate::limits::MAX_PENDING_BYTES;

pub(super) type Read = Box<dyn FnOnce(&Engine, Time) + Send>;
/// Changes the engine, and returns what to do once its events are in the log.
pub(super) type Write = Box<dyn FnOnce(&mut Engine, Time, &mut Output) -> Read + Send>;

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(super) enum Message {
    Calls(Arc<ReplyChannel>, Batch),
    HungUp(Arc<ReplyChannel>),
    Command(Command),
    Read(Read),
    Write(Write),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Replaying the log. Calls wait.
    Starting,
    Ready,
    /// The log cannot be written, for this reason.
    Failed(String),
    Stopping,
}

impl Phase {
    /// Why a daemon in this phase is not ready.
    pub fn refusal(&self) -> Status {
        Status::unavailable(match self {
            Self::Starting => "the daemon is replaying its log".to_owned(),
            Self::Ready => "the log could not be written; try again".to_owned(),
            Self::Failed(why) => format!("the log cannot be written: {why}"),
            Self::Stopping => "the daemon is shutting down".to_owned(),
        })
    }
}

/// Sends work to the writer, and follows its progress.
#[derive(Clone)]
pub struct Handle(Arc<Shared>);

struct Shared {
    inbox: Mutex<Inbox>,
    arrived: Condvar,
    max_pending: usize,
    phase: watch::Sender<Phase>,
    /// The sequence number of the last event in the log.
    flushed: watch::Sender<u64>,
}

#[derive(Default)]
struct Inbox {
    messages: VecDeque<Message>,
    calls: usize,
    bytes: usize,
    closed: bool,
    stopping: bool,
    /// Spares senders a system call while the writer is busy.
    asleep: bool,
}

pub(super) struct Taken {
    /// These were the last messages.
    pub stopping: bool,
}

impl Handle {
    pub(super) fn new(max_pending: usize) -> Self {
        Self(Arc::new(Shared {
            inbox: Mutex::default(),
            arrived: Condvar::new(),
            max_pending,
            phase: watch::Sender::new(Phase::Starting),
            flushed: watch::Sender::new(0),
        }))
    }

    /// Sends one of the daemon's own commands, which are never refused for overload.
    pub fn command(&self, command: Command) -> Result<(), Status> {
        self.send(Message::Command(command), 0, 0)
    }

    /// Runs `read` on the writer's thread, once all that was sent before it is in the log.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Engine, Time) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, result) = oneshot::channel();
        let read: Read = Box::new(|engine, now| {
            if !reply.is_closed() {
                let _ = reply.send(read(engine, now));
            }
        });
        self.send(Message::Read(read), 1, 0)?;
        result.await.map_err(|_| self.refusal())
    }

    /// Runs `write` on the writer's thread, and answers once its events are in the log. An operator
    /// needs this most when the daemon is overloaded, so it is never refused for that.
    pub async fn write<T: Send + 'static>(
        &self,
        write: impl FnOnce(&mut Engine, Time, &mut Output) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, result) = oneshot::channel();
        let write: Write = Box::new(|engine, now, output| {
            let answer = write(engine, now, output);
            Box::new(|_, _| drop(reply.send(answer)))
        });
        self.send(Message::Write(write), 0, 0)?;
        result.await.map_err(|_| self.refusal())
    }

    /// Like [`Handle::read`], for the daemon's own threads. It is never refused for overload.
    pub fn read_blocking<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Engine, Time) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, result) = mpsc::channel();
        let read: Read = Box::new(move |engine, now| drop(reply.send(read(engine, now))));
        self.send(Message::Read(read), 0, 0)?;
        result.recv().map_err(|_| self.refusal())
    }

    /// Refuses new work. What has been sent is still decided, and the waiters are throttled.
    pub fn stop(&self) {
        self.set_phase(Phase::Stopping);
        self.0.arrived.notify_one();
    }

    pub fn phase(&self) -> watch::Receiver<Phase> {
        self.0.phase.subscribe()
    }

    /// Waits out the replay, and fails unless the daemon is then ready.
    pub async fn started(&self) -> Result<(), Status> {
        match self.phase().wait_for(|p| *p != Phase::Starting).await {
            Ok(phase) if *phase == Phase::Ready => Ok(()),
            Ok(phase) => Err(phase.refusal()),
            Err(_) => Err(Phase::Stopping.refusal()),
        }
    }

    /// Changes whenever events reach the log.
    pub fn flushed(&self) -> watch::Receiver<u64> {
        self.0.flushed.subscribe()
    }

    pub fn max_pending(&self) -> usize {
        self.0.max_pending
    }

    /// How many calls the writer has yet to take.
    pub fn pending(&self) -> usize {
        self.inbox().calls
    }

    /// `calls` and `bytes` are what the message counts for against the bounds.
    pub(super) fn send(&self, message: Message, calls: usize, bytes: usize) -> Result<(), Status> {
        let mut inbox = self.inbox();
        if inbox.closed {
            return Err(self.refusal());
        }
        let is_single = calls == 1;
        let (calls, bytes) = (inbox.calls + calls, inbox.bytes + bytes);
        if calls > self.0.max_pending || bytes > MAX_PENDING_BYTES {
            drop(inbox);
            return Err(Status::resource_exhausted(format!(
                "the daemon is overloaded: it holds at most {} undecided calls \
                 (server.max_pending) of {} MiB in all; try again shortly",
                self.0.max_pending,
                MAX_PENDING_BYTES >> 20
            )));
        }
        (inbox.calls, inbox.bytes) = (calls, bytes);
        inbox.messages.push_back(message);
        let asleep = std::mem::take(&mut inbox.asleep);
        drop(inbox);
        if asleep && is_single {
            self.wake_after_others();
        } else if asleep {
            self.0.arrived.notify_one();
        }
        Ok(())
    }

    /// Wakes the writer once this network thread has sent the other calls that it has ready. Woken
    /// at the first of them, the writer would go through a whole round for every two or three.
    fn wake_after_others(&self) {
        let Ok(runtime) = runtime::Handle::try_current() else {
            return self.0.arrived.notify_one();
        };
        let shared = self.0.clone();
        runtime.spawn(async move {
            task::yield_now().await;
            shared.arrived.notify_one();
        });
    }

    /// Moves every message to the back of `messages`, waiting up to `timeout` if there is none.
    pub(super) fn take(&self, messages: &mut VecDeque<Message>, timeout: Duration) -> Taken {
        let idle = |inbox: &mut Inbox| {
            inbox.asleep = inbox.messages.is_empty() && !inbox.stopping;
            inbox.asleep
        };
        let (mut inbox, _) = (self.0.arrived)
            .wait_timeout_while(self.inbox(), timeout, idle)
            .unwrap_or_else(PoisonError::into_inner);
        (inbox.calls, inbox.bytes, inbox.asleep) = (0, 0, false);
        messages.append(&mut inbox.messages);
        Taken {
            stopping: inbox.stopping,
        }
    }

    /// Nothing follows [`Phase::Stopping`].
    pub(super) fn set_phase(&self, phase: Phase) {
        let mut inbox = self.inbox();
        if !inbox.stopping {
            inbox.stopping = phase == Phase::Stopping;
            inbox.closed = !matches!(phase, Phase::Starting | Phase::Ready);
            self.0.phase.send_replace(phase);
        }
    }

    pub(super) fn set_flushed(&self, sequence: u64) {
        self.0.flushed.send_replace(sequence);
    }

    fn refusal(&self) -> Status {
        self.0.phase.borrow().refusal()
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.0.inbox.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

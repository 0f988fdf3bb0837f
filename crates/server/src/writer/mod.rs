//! The one thread that owns the engine and appends to the log.
//!
//! Each round drains the inbox through the engine. The answers are held until one frame with all the
//! round's events is flushed, so the busier it is, the more calls share a flush.

mod answers;
mod compactor;
mod fleet_sync;
mod inbox;
mod reply_channel;
mod session;
#[cfg(test)]
mod tests;
mod worker;

use std::{
    collections::VecDeque,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use forepace_log::Log;
use tokio::{
    runtime,
    sync::{oneshot, watch},
};

use self::{
    answers::Answers, compactor::Compactor, inbox::Message, reply_channel::Reply, session::Session,
};
pub use self::{
    answers::status,
    inbox::{Handle, Phase},
    reply_channel::{Batch, Caller},
};
use crate::{config::Config, telemetry::Telemetry};

/// How often to try a disk that has failed.
const RETRY_EVERY: Duration = Duration::from_secs(1);

/// What outlives a failure of the disk. The engine does not: it has applied events that were lost.
struct Writer {
    handle: Handle,
    log: Log,
    config: watch::Receiver<Arc<Config>>,
    telemetry: Arc<Telemetry>,
    /// Taken from the inbox and not yet handled.
    messages: VecDeque<Message>,
    answers: Answers,
}

/// Starts the writer. The receiver hears when it has stopped, or could not start.
pub fn spawn(
    log: Log,
    config: watch::Receiver<Arc<Config>>,
    telemetry: Arc<Telemetry>,
) -> std::io::Result<(Handle, oneshot::Receiver<anyhow::Result<()>>)> {
    let handle = Handle::new(config.borrow().shell.server.max_pending);
    let mut writer = Writer {
        handle: handle.clone(),
        log,
        config,
        telemetry,
        messages: VecDeque::new(),
        answers: Answers::new(runtime::Handle::current()),
    };
    let (finish, finished) = oneshot::channel();
    thread::Builder::new()
        .name("writer".into())
        .spawn(move || {
            let outcome = writer.run();
            writer.refuse_all(Phase::Stopping);
            drop(writer);
            let _ = finish.send(outcome);
        })?;
    Ok((handle, finished))
}

impl Writer {
    fn run(&mut self) -> anyhow::Result<()> {
        let began = Instant::now();
        let mut session = Session::start(self)?;
        tracing::info!(
            "opened {} at event {} in {} ms",
            self.log.path().display(),
            self.log.extent().last,
            began.elapsed().as_millis()
        );
        loop {
            let (log, handle, config) =
                (self.log.clone(), self.handle.clone(), self.config.clone());
            let compactor = Compactor::spawn(log, handle, config, session.snapshot)?;
            let outcome = session.run(self);
            let phase = match &outcome {
                Ok(_) => Phase::Stopping,
                Err(error) => {
                    tracing::error!("refusing all calls until the log can be written: {error}");
                    self.telemetry.log_failed();
                    Phase::Failed(error.to_string())
                }
            };
            self.refuse_all(phase);
            compactor.finish(outcome.as_ref().ok());
            if outcome.is_ok() {
                return Ok(());
            }
            match self.recover() {
                Some(next) => session = next,
                None => return Ok(()),
            }
        }
    }

    /// Waits for the disk, and rebuilds the engine from what reached it. `None` if told to stop.
    fn recover(&mut self) -> Option<Session> {
        loop {
            if self.handle.take(&mut self.messages, RETRY_EVERY).stopping {
                return None;
            }
            let probed = self.log.probe().map_err(anyhow::Error::from);
            match probed.and_then(|()| Session::start(self)) {
                Ok(session) => {
                    tracing::info!("the log can be written again");
                    return Some(session);
                }
                Err(error) => self.refuse_all(Phase::Failed(format!("{error:#}"))),
            }
        }
    }

    /// Closes the inbox, and fails every call that has not had its answer.
    fn refuse_all(&mut self, phase: Phase) {
        let refusal = phase.refusal();
        self.handle.set_phase(phase);
        self.handle.take(&mut self.messages, Duration::ZERO);
        for message in self.messages.drain(..) {
            if let Message::Calls(channel, batch) = message {
                self.answers.taken(&channel, batch.len());
                for (id, _) in batch.calls {
                    self.answers.push(&channel, Reply::refusal(id, &refusal));
                }
            }
        }
        self.answers.fail_all(&refusal);
    }
}

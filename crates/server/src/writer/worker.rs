//! A thread that does the engine's slow work beside the writer, and sends back a command.

use std::{io, sync::mpsc, thread::JoinHandle};

use crate::threads;

pub(super) struct Worker<Job> {
    running: Option<(mpsc::Sender<Vec<Job>>, JoinHandle<()>)>,
}

impl<Job: Send + 'static> Worker<Job> {
    pub fn spawn(
        name: &'static str,
        work: impl FnMut(Vec<Job>) + Send + 'static,
    ) -> io::Result<Self> {
        let (sender, batches) = mpsc::channel();
        let thread = threads::spawn_vital(name, move || batches.into_iter().for_each(work))?;
        Ok(Self {
            running: Some((sender, thread)),
        })
    }

    /// The engine gives no more jobs until these have come back, so they cannot pile up.
    pub fn start(&self, jobs: Vec<Job>) {
        if let Some((sender, _)) = self.running.as_ref().filter(|_| !jobs.is_empty()) {
            let _ = sender.send(jobs);
        }
    }
}

/// Waits for the thread, so that its results cannot reach an engine that has been rebuilt.
impl<Job> Drop for Worker<Job> {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.running.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}

//! Runs forecasts beside the writer, one batch at a time.

use std::{
    io,
    sync::mpsc,
    thread::{self, JoinHandle},
};

use forepace_engine::ForecastJob;

use super::inbox::{Handle, Message};

pub(super) struct Forecaster {
    running: Option<(mpsc::Sender<Vec<ForecastJob>>, JoinHandle<()>)>,
    /// A batch is out, and [`Message::Forecasted`] has yet to bring it back.
    pub busy: bool,
}

impl Forecaster {
    pub fn spawn(writer: Handle) -> io::Result<Self> {
        let (sender, batches) = mpsc::channel::<Vec<ForecastJob>>();
        let run = move || {
            for jobs in batches {
                let results = jobs.into_iter().map(|job| job.run()).collect();
                let _ = writer.send(Message::Forecasted(results), 0, 0);
            }
        };
        let thread = thread::Builder::new().name("forecaster".into());
        Ok(Self {
            running: Some((sender, thread.spawn(run)?)),
            busy: false,
        })
    }

    pub fn start(&mut self, jobs: Vec<ForecastJob>) {
        if let Some((sender, _)) = &self.running
            && !jobs.is_empty()
        {
            self.busy = sender.send(jobs).is_ok();
        }
    }
}

/// Waits for the thread, so that its results cannot reach an engine that has been rebuilt.
impl Drop for Forecaster {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.running.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}

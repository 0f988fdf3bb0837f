//! What a piece of work costs a server, and how much of the machine its host took meanwhile.

use std::{fs, time::Instant};

use crate::support::Daemon;

/// A process that answers gRPC.
pub struct Server {
    pub endpoint: String,
    pub process_id: u32,
}

/// One round of a benchmark.
#[derive(Clone, Copy, Default)]
pub struct Round {
    pub calls: f64,
    pub seconds: f64,
    /// The processor time of all the server's threads.
    pub server_seconds: f64,
    /// The part of the machine's time in which its host ran something else.
    pub stolen: f64,
    pub median_micros: f64,
    pub p99_micros: f64,
}

impl Round {
    pub fn per_second(&self) -> f64 {
        self.calls / self.seconds
    }

    pub fn server_micros_per_call(&self) -> f64 {
        1e6 * self.server_seconds / self.calls
    }
}

impl Server {
    pub fn of(daemon: &Daemon) -> Self {
        Self {
            endpoint: daemon.endpoint(),
            process_id: daemon.process.child.id(),
        }
    }

    pub fn processor_seconds(&self) -> f64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.process_id)).unwrap();
        let nanos = threads.filter_map(|thread| {
            let stat = fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
            stat.split(' ').next()?.parse::<f64>().ok()
        });
        nanos.sum::<f64>() / 1e9
    }

    /// Runs `work`, which counts its own calls, and adds the times to what it returns.
    pub async fn measure(&self, work: impl Future<Output = Round>) -> Round {
        let (ticks, used, began) = (machine_ticks(), self.processor_seconds(), Instant::now());
        let round = work.await;
        let (seconds, (stolen, all)) = (began.elapsed().as_secs_f64(), machine_ticks());
        Round {
            seconds,
            server_seconds: self.processor_seconds() - used,
            stolen: (stolen - ticks.0) / (all - ticks.1).max(1.0),
            ..round
        }
    }
}

/// The clock ticks that the host has taken, and all that there have been.
fn machine_ticks() -> (f64, f64) {
    let stat = fs::read_to_string("/proc/stat").unwrap();
    let columns = stat.split_whitespace().skip(1).take(8);
    let ticks = Vec::from_iter(columns.map(|column| column.parse::<f64>().unwrap()));
    (ticks[7], ticks.iter().sum())
}

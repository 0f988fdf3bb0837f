//! The thread that takes snapshots and trims the log, so that the writer does neither.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    thread::JoinHandle,
    time::{Duration, Instant},
};

use forepace_engine::{Span, State};
use forepace_log::{Log, Retention};
use tokio::sync::watch;

use super::Handle;
use crate::{
    config::{Config, LogSettings},
    storage, threads,
};

const ROUND: Duration = Duration::from_millis(250);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);
const SYNC_EVERY: Duration = Duration::from_secs(5);

/// Bounds the replay at start.
const SNAPSHOT_EVERY_EVENTS: u64 = 250_000;
const SNAPSHOT_EVERY: Duration = Duration::from_secs(3600);

/// sled's file stays below four times what it holds, plus the segments that it has yet to reclaim,
/// and under a constant flood settles at about two thirds of that. The journal is one more copy.
const DISK_OVERHEAD: u64 = 5;
const UNRECLAIMED_BYTES: u64 = 24 << 20;

pub struct Compactor {
    stop: mpsc::Sender<()>,
    thread: JoinHandle<Compaction>,
}

struct Compaction {
    log: Log,
    writer: Handle,
    config: watch::Receiver<Arc<Config>>,
    /// The newest snapshot that is known to be sound, or 0.
    snapshot: u64,
    snapshot_at: Instant,
    appended_bytes_at_snapshot: u64,
    synced_at: Instant,
}

impl Compactor {
    pub fn spawn(
        log: Log,
        writer: Handle,
        config: watch::Receiver<Arc<Config>>,
        snapshot: u64,
    ) -> io::Result<Self> {
        let mut compaction = Compaction {
            log,
            writer,
            config,
            snapshot,
            snapshot_at: Instant::now(),
            appended_bytes_at_snapshot: 0,
            synced_at: Instant::now(),
        };
        let (stop, stopped) = mpsc::channel();
        let run = move || {
            let mut pause = ROUND;
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                pause = ROUND;
                if let Err(error) = compaction.round() {
                    tracing::warn!("cannot snapshot or trim the log: {error:#}");
                    pause = PAUSE_AFTER_FAILURE;
                }
            }
            compaction
        };
        let thread = threads::spawn_vital("compactor", run)?;
        Ok(Self { stop, thread })
    }

    /// Stops, with a last snapshot if the writer ended in good order. The writer's inbox must be
    /// closed and empty, or this could wait for a read that never runs.
    pub fn finish(self, state: Option<&State>) {
        drop(self.stop);
        if let (Ok(mut compaction), Some(state)) = (self.thread.join(), state)
            && state.sequence() > compaction.snapshot
            && let Err(error) = compaction.write_snapshot(state)
        {
            tracing::warn!("cannot write a last snapshot: {error:#}");
        }
    }
}

impl Compaction {
    fn round(&mut self) -> anyhow::Result<()> {
        let settings = self.config.borrow().shell.log;
        let keep_bytes = self.room_for_events(settings);
        let due = self.snapshot_is_due(settings, keep_bytes);
        let read = (self.writer).read_blocking(move |engine, now| {
            // Copying is the writer's only share of a snapshot.
            (now, due.then(|| engine.state().clone()))
        });
        // The writer is stopping, and has said why.
        let Ok((now, state)) = read else {
            return Ok(());
        };
        let written = state.map_or(Ok(()), |state| self.write_snapshot(&state));
        self.log.trim(Retention {
            through: self.snapshot,
            older_than: (now - Span::from(settings.max_age)).into(),
            keep_bytes,
        })?;
        if self.synced_at.elapsed() >= SYNC_EVERY {
            self.synced_at = Instant::now();
            self.log.sync()?;
        }
        written
    }

    /// Leaves room for the two snapshots that are kept and a third being written.
    fn room_for_events(&self, settings: LogSettings) -> u64 {
        let max_size = settings.max_size.0;
        let room = max_size.saturating_sub(UNRECLAIMED_BYTES + self.log.snapshot_bytes() / 2 * 3);
        room.max(max_size / 4) / DISK_OVERHEAD
    }

    /// Snapshots come three times as often as retention needs them, so that the events after the
    /// older of the two are still there to fall back on.
    fn snapshot_is_due(&self, settings: LogSettings, keep_bytes: u64) -> bool {
        let extent = self.log.extent();
        let events = extent.last.saturating_sub(self.snapshot);
        let bytes = (extent.appended_bytes).saturating_sub(self.appended_bytes_at_snapshot);
        let interval = SNAPSHOT_EVERY.min(settings.max_age.to_std() / 3);
        events > 0
            && (events >= SNAPSHOT_EVERY_EVENTS
                || bytes >= keep_bytes / 3
                || self.snapshot_at.elapsed() >= interval)
    }

    fn write_snapshot(&mut self, state: &State) -> anyhow::Result<()> {
        let appended_bytes = self.log.extent().appended_bytes;
        (self.log).write_snapshot(state.sequence(), &storage::encode(state)?)?;
        self.snapshot = state.sequence();
        self.snapshot_at = Instant::now();
        self.appended_bytes_at_snapshot = appended_bytes;
        Ok(())
    }
}

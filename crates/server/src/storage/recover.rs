//! Rebuilds a damaged log from its newest sound snapshot and every event that can still be read.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use anyhow::ensure;
use forepace_engine::{State, Time};
use forepace_log::{Group, Log};
use forepace_proto::{Event, PolicyUpdated, Timestamp, event::Kind};

use super::{apply, damage, encode, read_snapshot, restore};

/// What can be made of a log's files without writing to them.
pub(super) struct Salvage {
    pub state: State,
    /// The snapshot that it began from, or 0.
    snapshot: u64,
    replayed: u64,
    /// The newest run of groups with no gap in it.
    pub history: Vec<Group>,
    pub losses: Vec<Loss>,
}

pub(super) enum Loss {
    Events {
        first: u64,
        last: u64,
        /// The times of the events on either side.
        after: Option<Time>,
        before: Option<Time>,
    },
    Config {
        sequence: u64,
    },
}

/// What [`recover`] did. It prints as a report for the operator.
pub struct Recovery {
    damage: String,
    snapshot: u64,
    replayed: u64,
    history_from: u64,
    losses: Vec<Loss>,
    /// Whether a crash came first, which leaves no record of where the events ended.
    end_unknown: bool,
    aside: PathBuf,
}

/// Rebuilds the log of a stopped daemon. `None` if it is sound, and has been left as it is.
pub fn recover(data_dir: &Path) -> anyhow::Result<Option<Recovery>> {
    ensure!(Log::exists(data_dir), "{} holds no log", data_dir.display());
    let log = Log::lock_damaged(data_dir)?;
    let left_open = log.was_left_open();
    let opened = log.open().map(drop).map_err(anyhow::Error::from);
    let Err(error) = opened.and_then(|()| restore(&log)) else {
        return Ok(None);
    };
    let damage = damage(error)?;
    let mut recovery = Salvage::of(&log, u64::MAX)?.rebuild(&log, damage)?;
    recovery.end_unknown = left_open;
    Ok(Some(recovery))
}

impl Salvage {
    /// It ends at the first gap that comes after event `needed`.
    pub fn of(log: &Log, needed: u64) -> anyhow::Result<Self> {
        let mut snapshots = log.snapshots().list().into_iter();
        let base = snapshots.find_map(|sequence| read_snapshot(log, sequence));
        let state = base.map(|base| base.0).unwrap_or_default();
        let mut salvage = Self {
            snapshot: state.sequence(),
            state,
            replayed: 0,
            history: Vec::new(),
            losses: Vec::new(),
        };
        for group in log.salvage() {
            let reached = salvage.state.sequence();
            if group.first() - 1 > reached && reached >= needed {
                break;
            }
            if group.last() > reached {
                let Ok(events) = group.events(reached) else {
                    continue;
                };
                events.iter().try_for_each(|event| salvage.replay(event))?;
            }
            if (salvage.history.last()).is_some_and(|last| last.last() != group.first() - 1) {
                salvage.history.clear();
            }
            salvage.history.push(group);
        }
        // A config that cannot be read would keep an export of the history from being imported.
        for loss in &salvage.losses {
            if let Loss::Config { sequence } = loss {
                salvage.history.retain(|group| group.first() > *sequence);
            }
        }
        salvage.lose_through(log.last_synced(), None);
        let last = log.last_synced().max(salvage.state.sequence());
        if salvage.history.last().map(Group::last) != Some(last) && last > 0 {
            salvage.history.clear();
        }
        Ok(salvage)
    }

    fn replay(&mut self, event: &Event) -> anyhow::Result<()> {
        let sequence = event.sequence;
        self.lose_through(sequence.saturating_sub(1), event.time.map(Time::from));
        if let Err(error) = apply(&mut self.state, event) {
            damage(error)?;
            self.losses.push(Loss::Config { sequence });
            // This only moves the sequence number and the time.
            self.state.apply(event);
        }
        self.replayed += 1;
        Ok(())
    }

    fn lose_through(&mut self, last: u64, before: Option<Time>) {
        let reached = self.state.sequence();
        if reached < last {
            self.losses.push(Loss::Events {
                first: reached + 1,
                last,
                after: (reached > 0).then(|| self.state.time()),
                before,
            });
        }
    }

    /// Puts a sound log in the place of the damaged one.
    pub fn rebuild(mut self, log: &Log, damage: String) -> anyhow::Result<Recovery> {
        // A log cannot go without its last event, and must not use a lost one's number again. So
        // it goes on from there, with an event that changes nothing.
        let mut fresh = Vec::new();
        if self.history.is_empty() {
            let settings_json = serde_json::to_string(self.state.settings())?;
            fresh.push(Event {
                sequence: (log.last_synced().max(self.state.sequence())).saturating_add(1),
                time: Some(self.state.time().into()),
                kind: Some(Kind::PolicyUpdated(PolicyUpdated { settings_json })),
            });
            fresh.iter().for_each(|event| self.state.apply(event));
        }
        let aside = log.rebuild(|new, mut appender| {
            for group in &self.history {
                appender.append(&group.events(0)?)?;
            }
            appender.append(&fresh)?;
            new.write_snapshot(self.state.sequence(), &encode(&self.state)?)?;
            anyhow::Ok(())
        })?;
        Ok(Recovery {
            damage,
            snapshot: self.snapshot,
            replayed: self.replayed,
            history_from: (self.history.first()).map_or(self.state.sequence(), Group::first),
            losses: self.losses,
            end_unknown: false,
            aside,
        })
    }
}

impl Recovery {
    /// One line, for a rebuild that the daemon made by itself.
    pub(super) fn summary(&self) -> String {
        format!(
            "the last stop was not clean, and {}; rebuilt the log from its snapshot and journal. \
             The history begins at event {}, and the old files in {} can be deleted",
            self.damage,
            self.history_from,
            self.aside.display()
        )
    }
}

impl fmt::Display for Recovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Found:   {}", self.damage)?;
        let replayed = self.replayed;
        match self.snapshot {
            0 => writeln!(f, "Rebuilt: from {replayed} events, with no snapshot")?,
            at => writeln!(
                f,
                "Rebuilt: from the snapshot at event {at}, and {replayed} later events"
            )?,
        }
        for loss in &self.losses {
            writeln!(f, "Lost:    {loss}")?;
        }
        if self.end_unknown {
            writeln!(
                f,
                "Lost:    perhaps the last events before the crash, of which there is no record"
            )?;
        }
        match self.losses.is_empty() && !self.end_unknown {
            true => writeln!(
                f,
                "Lost:    nothing that counts; every pool, budget and lease is as it was"
            )?,
            false => writeln!(
                f,
                "         What was spent then is not counted, and may be given out again."
            )?,
        }
        match self.history_from {
            ..=1 => writeln!(f, "History: whole")?,
            first => writeln!(
                f,
                "History: begins at event {first}; `forepace events` shows nothing earlier"
            )?,
        }
        let aside = self.aside.display();
        write!(
            f,
            "The damaged files are kept in {aside}. The daemon can be started."
        )
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Config { sequence } => write!(
                f,
                "the config in event {sequence}; what followed was counted under the one before"
            ),
            Self::Events {
                first,
                last,
                after,
                before,
            } => {
                write!(f, "events {first} to {last}")?;
                for (word, time) in [("after", after), ("before", before)] {
                    if let Some(time) = time {
                        let text = serde_json::json!(Timestamp::from(time));
                        write!(f, ", {word} {}", text.as_str().unwrap_or_default())?;
                    }
                }
                Ok(())
            }
        }
    }
}

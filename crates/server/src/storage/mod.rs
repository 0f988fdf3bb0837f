//! The engine's state in the log: restoring it, repairing it and moving it.

mod recover;
mod transfer;

use std::path::Path;

use anyhow::{Context, anyhow, bail};
use forepace_engine::{Settings, State};
use forepace_log::{Appender, Error, Log};
use forepace_proto::{Event, event::Kind};

use self::recover::Salvage;
pub use self::{
    recover::{Recovery, recover},
    transfer::{export, import},
};

pub fn lock(data_dir: &Path) -> anyhow::Result<Log> {
    Log::lock(data_dir).map_err(|error| with_remedy(error.into(), data_dir))
}

/// Opens the log and [`restore`]s it.
///
/// A power cut can leave sled unreadable, so after an unclean stop the log is rebuilt unasked,
/// provided that nothing is lost which had reached the device. Other damage is the operator's to
/// know of.
pub fn open(log: &Log) -> anyhow::Result<(Appender, State, u64)> {
    let open = || {
        let appender = log.open()?;
        let (state, snapshot) = restore(log)?;
        Ok((appender, state, snapshot))
    };
    let left_open = log.was_left_open();
    let repair = |error: anyhow::Error| {
        let damage = damage(error)?;
        let salvage = left_open.then(|| Salvage::of(log, log.last_synced()));
        let Some(salvage) = salvage.transpose()?.filter(|s| s.losses.is_empty()) else {
            return Err(Error::Damaged(damage).into());
        };
        tracing::warn!("{}", salvage.rebuild(log, damage)?.summary());
        open()
    };
    (open().or_else(repair)).map_err(|error| with_remedy(error, log.path()))
}

/// What is damaged, or else the error as it came.
fn damage(error: anyhow::Error) -> anyhow::Result<String> {
    match error.downcast_ref() {
        Some(Error::Damaged(what)) => Ok(what.clone()),
        _ => Err(error),
    }
}

fn with_remedy(error: anyhow::Error, data_dir: &Path) -> anyhow::Error {
    match error.downcast_ref() {
        Some(Error::Damaged(_)) => anyhow!(
            "{error}; to rebuild it from what can be read, run `forepace recover --data-dir {}`",
            data_dir.display()
        ),
        _ => error,
    }
}

/// The newest sound snapshot with the events after it applied, and that snapshot's sequence number.
/// A log that has never been trimmed needs no snapshot.
pub fn restore(log: &Log) -> anyhow::Result<(State, u64)> {
    let mut state = base(log, log.snapshots().list())?.map_or_else(State::default, |base| base.0);
    let snapshot = state.sequence();
    loop {
        let events = log.read(state.sequence())?;
        if events.is_empty() {
            return Ok((state, snapshot));
        }
        events
            .iter()
            .try_for_each(|event| apply(&mut state, event))?;
    }
}

/// Refuses an event that the state would pass over, after which its counts would be wrong.
fn apply(state: &mut State, event: &Event) -> anyhow::Result<()> {
    let sequence = event.sequence;
    match &event.kind {
        None => bail!("event {sequence} is of a type that only a newer forepace knows"),
        Some(Kind::PolicyUpdated(updated)) => {
            serde_json::from_str::<Settings>(&updated.settings_json).map_err(|error| {
                Error::Damaged(format!(
                    "the config in event {sequence} cannot be read ({error})"
                ))
            })?;
        }
        Some(_) => {}
    }
    state.apply(event);
    Ok(())
}

/// The first of these snapshots that is sound and meets the events that are kept, with its bytes.
fn base(log: &Log, candidates: Vec<u64>) -> anyhow::Result<Option<(State, Vec<u8>)>> {
    let first = log.extent().first;
    let mut candidates = candidates
        .into_iter()
        .filter(|s| s.saturating_add(1) >= first);
    let base = candidates.find_map(|sequence| read_snapshot(log, sequence));
    if base.is_none() && first > 1 {
        bail!(Error::Damaged(format!(
            "{} has no sound snapshot of the events before {first}, which are no longer kept",
            log.path().display()
        )));
    }
    Ok(base)
}

fn read_snapshot(log: &Log, sequence: u64) -> Option<(State, Vec<u8>)> {
    let read = || {
        let bytes = log.snapshots().read(sequence)?;
        anyhow::Ok((decode(&bytes)?, bytes))
    };
    let warn = |error: &_| tracing::warn!("passing over the snapshot at {sequence}: {error:#}");
    read().inspect_err(warn).ok()
}

pub fn encode(state: &State) -> anyhow::Result<Vec<u8>> {
    rmp_serde::to_vec_named(state).context("cannot encode the state")
}

fn decode(bytes: &[u8]) -> anyhow::Result<State> {
    rmp_serde::from_slice(bytes).context("cannot decode the state")
}

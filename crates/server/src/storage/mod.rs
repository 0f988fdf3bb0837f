//! The engine's state in the log: restoring it, keeping it bounded, and moving it.

mod keeper;
mod transfer;

use anyhow::{Context, bail};
use forepace_engine::State;
use forepace_log::Log;

pub use self::{
    keeper::Keeper,
    transfer::{export, import},
};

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
        for event in &events {
            if event.kind.is_none() {
                let sequence = event.sequence;
                bail!("event {sequence} is of a type that only a newer forepace knows");
            }
            state.apply(event);
        }
    }
}

/// The first of these snapshots that is sound and meets the events that are kept, with its bytes.
fn base(log: &Log, candidates: Vec<u64>) -> anyhow::Result<Option<(State, Vec<u8>)>> {
    let first = log.extent().first;
    for sequence in candidates.into_iter().filter(|s| s + 1 >= first) {
        let read = || {
            let bytes = log.snapshots().read(sequence)?;
            anyhow::Ok((decode(&bytes)?, bytes))
        };
        match read() {
            Ok(base) => return Ok(Some(base)),
            Err(error) => tracing::warn!("passing over the snapshot at {sequence}: {error:#}"),
        }
    }
    if first > 1 {
        bail!(
            "the log is damaged: {} has no sound snapshot of the events before {first}, which are \
             no longer kept",
            log.path().display()
        );
    }
    Ok(None)
}

fn encode(state: &State) -> anyhow::Result<Vec<u8>> {
    rmp_serde::to_vec_named(state).context("cannot encode the state")
}

fn decode(bytes: &[u8]) -> anyhow::Result<State> {
    rmp_serde::from_slice(bytes).context("cannot decode the state")
}

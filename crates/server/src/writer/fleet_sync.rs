//! Carries the engine's requests to the fleet's Redis, one batch at a time, beside the writer.

use std::{io, sync::Arc};

use forepace_engine::{
    Command, Time,
    fleet::{SyncReply, SyncRequest},
};
use forepace_fleet::Authority;

use super::{inbox::Handle, worker::Worker};
use crate::telemetry::Telemetry;

pub(super) fn spawn(
    mut authority: Authority,
    writer: Handle,
    telemetry: Arc<Telemetry>,
) -> io::Result<Worker<SyncRequest>> {
    let (mut was_failing, mut inspected) = (false, false);
    Worker::spawn("fleet sync", move |requests: Vec<SyncRequest>| {
        // Once Redis has timed out, the rest of the batch would only wait as long again.
        let mut outage = None;
        let sync = |request| match &outage {
            Some(error) => Err(String::clone(error)),
            None => authority.sync(request).map_err(|error| {
                outage = error.is_outage().then(|| error.to_string());
                error.to_string()
            }),
        };
        let results: Vec<_> = requests.iter().map(sync).collect();
        let failure = results.iter().find_map(|result| result.as_ref().err());
        match (was_failing, failure) {
            (false, Some(error)) => tracing::warn!("the fleet's Redis cannot be reached: {error}"),
            (true, None) => tracing::info!("the fleet's Redis can be reached again"),
            _ => {}
        }
        was_failing = failure.is_some();
        let answered = requests.iter().zip(&results);
        let answered = Vec::from_iter(
            answered.filter_map(|(request, reply)| Some((request, reply.as_ref().ok()?))),
        );
        warn_of_loss(&answered, &telemetry);
        let to_inspect = answered.first().filter(|_| !inspected).map(|first| first.0);
        let to_inspect = to_inspect.cloned();
        let _ = writer.command(Command::Synced(results));
        if let Some(request) = to_inspect {
            inspected = true;
            // A hosted Redis may not say how it is set up.
            for risk in authority.risks(&request).unwrap_or_default() {
                tracing::warn!("the fleet's Redis is not safe for long windows: {risk}");
            }
        }
    })
}

/// No sidecar can tell whether one that has stopped knew more, so the operator must hear of it.
fn warn_of_loss(exchanges: &[(&SyncRequest, &SyncReply)], telemetry: &Telemetry) {
    let (mut lost, mut new) = (Vec::new(), Vec::new());
    for (request, reply) in exchanges {
        match request.born_at == Time::default() {
            true if reply.paused_for.is_some() => new.push(request.shard.as_str()),
            false if reply.born_at != request.born_at => lost.push(request.shard.as_str()),
            _ => {}
        }
    }
    let outcome = "the running sidecars are restoring what they know, and whatever only a stopped \
                   one knew of can be spent again";
    if !lost.is_empty() {
        telemetry.fleet_lost_data();
        let shards = lost.join(", ");
        tracing::error!("the fleet's Redis has lost its counts of {shards}: {outcome}");
    }
    if !new.is_empty() {
        let shards = new.join(", ");
        tracing::warn!("the fleet's Redis is new or has lost its counts of {shards}: {outcome}");
    }
}

//! Carries the engine's requests to the fleet's Redis, one batch at a time, beside the writer.

use std::io;

use forepace_engine::{Command, fleet::SyncRequest};
use forepace_fleet::Authority;

use super::{inbox::Handle, worker::Worker};

pub(super) fn spawn(mut authority: Authority, writer: Handle) -> io::Result<Worker<SyncRequest>> {
    let mut was_failing = false;
    Worker::spawn("courier", move |requests: Vec<SyncRequest>| {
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
        let _ = writer.command(Command::Synced(results));
    })
}

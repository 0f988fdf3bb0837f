//! One task for each provider that is configured to be polled.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use forepace_engine::Command;
use forepace_providers::{Poller, ProviderSettings};
use tokio::{sync::watch, time::sleep};
use tokio_util::task::AbortOnDropHandle;

use crate::{config::Config, writer::Handle};

/// The log says when the next poll is due. A reload can bring that forward, so a poller looks
/// again this often, and never polls more often than this whatever goes wrong.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

/// Keeps the pollers in step with the config, until it is dropped.
pub async fn supervise(mut config: watch::Receiver<Arc<Config>>, writer: Handle) {
    let mut running: BTreeMap<String, (ProviderSettings, _)> = BTreeMap::new();
    loop {
        let current = config.borrow_and_update().clone();
        let providers = &current.settings.settings().providers;
        running.retain(|name, (settings, _)| providers.get(name) == Some(settings));
        for (name, settings) in providers {
            let start = || (settings.clone(), spawn(name, settings, &writer));
            running.entry(name.clone()).or_insert_with(start);
        }
        if config.changed().await.is_err() {
            return;
        }
    }
}

fn spawn(
    name: &str,
    settings: &ProviderSettings,
    writer: &Handle,
) -> Option<AbortOnDropHandle<()>> {
    let poller = Poller::new(name, settings, |variable| std::env::var(variable).ok());
    let poller = poller.inspect_err(|why| tracing::warn!("{name} is not polled: {why}"));
    let task = run(name.to_owned(), poller.ok()??, writer.clone());
    Some(AbortOnDropHandle::new(tokio::spawn(task)))
}

async fn run(name: String, poller: Poller, writer: Handle) {
    let mut last_error = None;
    loop {
        let provider = name.clone();
        let _ = writer.command(Command::OfferToPoll(name.clone()));
        let due = writer.read(move |engine, now| {
            engine.may_poll(&provider, now) && engine.state().next_poll_at(&provider) <= now
        });
        if due.await.unwrap_or(false) {
            let poll = poller.poll().await;
            if let Some(error) = poll.error.filter(|_| poll.error != last_error) {
                tracing::warn!(status = poll.status, "cannot poll {name}: {error}");
            }
            last_error = poll.error;
            // A writer that refuses this answers no reads either, so the poll is not repeated.
            let _ = writer.command(Command::Polled(name.clone(), poll.into()));
        }
        sleep(LOOK_AGAIN).await;
    }
}

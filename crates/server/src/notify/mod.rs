//! Tells people of trouble, through a webhook or a command.
//!
//! The writer only copies out what `status` shows, about once a second. Judging that, keeping the
//! episodes and sending the messages all happen here, in one task for each `[[notify]]` entry.

mod conditions;
mod episodes;
mod send;

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use forepace_proto::{ListPoolsRequest, ListQueueRequest};
use sha2::{Digest, Sha256};
use tokio::{sync::watch, time::sleep};
use tokio_util::task::AbortOnDropHandle;

use self::{conditions::Snapshot, episodes::Episodes, send::Destination};
use crate::{
    config::{Config, NotifySettings},
    limits::MAX_EPISODES,
    writer::Handle,
};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// With very many pools, snapshots are rarer: they take at most one such part of the writer's time.
const WRITER_TIME_PARTS: u32 = 200;

/// What an entry's task works from.
type Work = (NotifySettings, Arc<Snapshot>);

/// Keeps a task running for each entry of the config, until it is dropped.
pub async fn supervise(
    mut config: watch::Receiver<Arc<Config>>,
    writer: Handle,
    data_dir: PathBuf,
) {
    let mut tasks = BTreeMap::<String, (watch::Sender<Work>, AbortOnDropHandle<()>)>::new();
    loop {
        let entries = by_id(&config.borrow_and_update().shell.notify);
        tasks.retain(|id, _| entries.contains_key(id));
        if entries.is_empty() {
            match config.changed().await {
                Ok(()) => continue,
                Err(_) => return,
            }
        }
        let Some((snapshot, took)) = take_snapshot(&writer).await else {
            sleep(LOOK_EVERY).await;
            continue;
        };
        for (id, (index, settings)) in entries {
            let work = (settings, snapshot.clone());
            if let Some((sender, _)) = tasks.get(&id) {
                sender.send_replace(work);
                continue;
            }
            let file = data_dir.join(format!("notify-{id}.json"));
            let (sender, receiver) = watch::channel(work);
            let task = tokio::spawn(run(format!("notify[{index}]"), file, receiver));
            tasks.insert(id, (sender, AbortOnDropHandle::new(task)));
        }
        sleep(LOOK_EVERY.max(took * WRITER_TIME_PARTS)).await;
    }
}

/// Each entry and its index, under an id that lasts through any edit but one of its destination.
fn by_id(entries: &[NotifySettings]) -> BTreeMap<String, (usize, NotifySettings)> {
    let destination = |entry: &NotifySettings| serde_json::json!([entry.url_env, entry.command]);
    let ids = entries.iter().enumerate().map(|(index, entry)| {
        let own = destination(entry);
        let earlier = entries[..index]
            .iter()
            .filter(|other| destination(other) == own);
        let digest = Sha256::digest(format!("{own} {}", earlier.count()));
        let id = digest.iter().take(6).map(|byte| format!("{byte:02x}"));
        (id.collect(), (index, entry.clone()))
    });
    ids.collect()
}

/// Also says how long that took the writer.
async fn take_snapshot(writer: &Handle) -> Option<(Arc<Snapshot>, Duration)> {
    let read = writer.read(|engine, now| {
        let began = Instant::now();
        let pools = ListPoolsRequest {
            budgets: true,
            ..ListPoolsRequest::default()
        };
        let queue = ListQueueRequest {
            top: MAX_EPISODES as u32,
            ..ListQueueRequest::default()
        };
        let snapshot = Snapshot {
            list: engine.list_pools(&pools, now),
            queue: engine.list_queue(&queue, now),
        };
        (Arc::new(snapshot), began.elapsed())
    });
    read.await.ok()
}

async fn run(name: String, file: PathBuf, mut work: watch::Receiver<Work>) {
    let destination = match Destination::new(&work.borrow().0) {
        Ok(destination) => destination,
        Err(why) => return tracing::warn!("{name} sends nothing: {why}"),
    };
    let mut episodes = Episodes::load(&file).await;
    let mut saved = episodes.clone();
    loop {
        let (settings, snapshot) = work.borrow_and_update().clone();
        let now = snapshot.now();
        episodes.update(
            snapshot.conditions(&settings),
            settings.clear_after.into(),
            now,
        );
        // The attempt is on the disk before it is made, so that a restart cannot add to the retries.
        let message = episodes.begin_attempt(now);
        if episodes != saved {
            episodes.save(&file).await;
            saved = episodes.clone();
        }
        let Some(message) = message else {
            match work.changed().await {
                Ok(()) => continue,
                Err(_) => return,
            }
        };
        let outcome = destination.send(&message).await;
        let is_last = episodes.end_attempt(outcome.is_ok());
        match outcome {
            Ok(()) => {}
            Err(why) if is_last => tracing::error!("{name} gave up ({why}) on: {}", message.text),
            Err(why) => tracing::warn!("{name} failed, and will try again: {why}"),
        }
    }
}

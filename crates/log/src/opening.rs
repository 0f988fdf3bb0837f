//! Checks sled's frames, and brings sled and the journal into line with each other.

use std::{fs, sync::Arc};

use crate::{
    Error, Extent,
    directory::Directory,
    frame::Frame,
    journal::Journal,
    store::{Store, Stored},
};

/// The two places where an open log keeps frames.
#[derive(Clone)]
pub(crate) struct Files {
    pub store: Store,
    pub journal: Arc<Journal>,
}

/// `snapshots` are newest first. A log that proves damaged is left as it was found.
pub(crate) fn open(
    directory: &Directory,
    synced: u64,
    snapshots: &[u64],
) -> Result<(Files, Extent), Error> {
    let [newest, older] = [0, 1].map(|age| snapshots.get(age).copied().unwrap_or(0));
    let was_running = directory.is_running();
    directory.set_running(true)?;
    let check = |store: &Store| survey(store, newest, synced.max(newest));
    let opened = Store::open(&directory.events(), check);
    if matches!(opened, Err(Error::Damaged(_))) && !was_running {
        directory.set_running(false)?;
    }
    let (store, mut extent) = opened?;

    let format_1 = fs::read(directory.format_1_journal()).unwrap_or_default();
    let mut frames = Vec::from_iter(Frame::find_all(&format_1));
    frames.extend(Journal::read(&directory.journal())?);
    for frame in &frames {
        if frame.header.first == extent.last + 1 {
            store.insert(frame)?;
            extent.extend(frame);
        }
    }
    // A journal that was cut short looks like one that ended there, so this is said every time.
    if was_running {
        tracing::warn!(
            "the last stop was not clean; if a power cut or damage took any events after {}, \
             they are not counted",
            extent.last
        );
    }
    store.sync()?;

    // What leads up to the newest snapshot is kept in case that one is damaged. What follows it is
    // taken from sled, which after a power cut may have more than the journal does.
    frames.retain(|frame| older < frame.header.last && frame.header.last <= newest);
    frames.sort_by_key(|frame| frame.header.last);
    frames.dedup_by_key(|frame| frame.header.last);
    for stored in store.frames(newest.saturating_add(1)) {
        if let Stored::Whole(frame) = stored? {
            frames.push(frame);
        }
    }
    let _ = fs::remove_file(directory.format_1_journal());
    let journal = Journal::replace(&directory.journal(), &frames)?;
    Ok((Files { store, journal }, extent))
}

/// Checks that the frames are sound, run from the snapshot to `promised` with no gaps, and drops
/// torn ends.
fn survey(store: &Store, snapshot: u64, promised: u64) -> Result<Extent, Error> {
    let mut extent = Extent::default();
    let mut torn = Vec::new();
    for stored in store.frames(0) {
        match stored? {
            Stored::Torn { last } => torn.push(last),
            Stored::Whole(frame) => {
                let before = frame.header.first.saturating_sub(1);
                match extent.last {
                    0 if before > snapshot => return Err(missing(snapshot + 1, before)),
                    last if last != 0 && last != before => return Err(missing(last + 1, before)),
                    _ => extent.extend(&frame),
                }
            }
        }
    }
    if extent.last < promised {
        return Err(missing(extent.last + 1, promised));
    }
    torn.into_iter().try_for_each(|last| store.remove(last))?;
    Ok(extent)
}

pub(crate) fn missing(from: u64, through: u64) -> Error {
    Error::Damaged(format!("events {from} to {through} are missing"))
}

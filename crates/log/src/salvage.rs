//! Finds frames without opening sled, and so without writing anything.
//!
//! sled gives up at the first damaged byte. But it stores values as they are, and a frame can be
//! known by its own header and checksum, so every frame that the damage missed can still be found.

use std::{cmp::Reverse, collections::HashMap, fs};

use forepace_proto::Event;

use crate::{
    Error,
    directory::{self, Directory},
    frame::Frame,
    store::{CELL_BYTES, key},
};

/// sled puts no more than a leaf's keys between one cell, or a leaf's lowest key, and the next cell.
const CELL_GAP_BYTES: usize = 512;
/// Bounds the search for the cells of one frame.
const MOST_CELLS_TRIED: usize = 2000;

/// Events that were appended together.
pub struct Group(Frame);

impl Group {
    pub fn first(&self) -> u64 {
        self.0.header.first
    }

    pub fn last(&self) -> u64 {
        self.0.header.last
    }

    /// Those that come after sequence `after`.
    pub fn events(&self, after: u64) -> Result<Vec<Event>, Error> {
        let mut events = Vec::new();
        self.0.decode(after, &mut events)?;
        Ok(events)
    }
}

/// In order, and with gaps where none could be read.
pub(crate) fn groups(directory: &Directory) -> Vec<Group> {
    let mut found = HashMap::new();
    let journal = directory::entries(&directory.journal()).chain([directory.format_1_journal()]);
    for path in journal.chain([directory.events().join("db")]) {
        let bytes = read_what_is_readable(&path);
        for frame in Frame::find_all(&bytes).chain(Cells::new(&bytes).frames()) {
            found.insert(
                (frame.header.first, Reverse(frame.header.time_micros)),
                frame,
            );
        }
    }
    let mut found = Vec::from_iter(found);
    found.sort_unstable_by_key(|(order, _)| *order);

    // sled's free space may hold frames that an earlier power cut lost, whose sequence numbers were
    // then used again. They are older than the frames that took their place.
    let (mut last, mut time) = (0, i64::MIN);
    found.retain(|(_, Frame { header, .. })| {
        let follows = header.first > last && header.time_micros >= time;
        if follows {
            (last, time) = (header.last, header.time_micros);
        }
        follows
    });
    found.into_iter().map(|(_, frame)| Group(frame)).collect()
}

/// A block that the device cannot read is left as zeros.
fn read_what_is_readable(path: &std::path::Path) -> Vec<u8> {
    use std::os::unix::fs::FileExt;
    const BLOCK_BYTES: usize = 4096;

    let by_blocks = || {
        let file = fs::File::open(path).ok()?;
        let mut bytes = vec![0; usize::try_from(file.metadata().ok()?.len()).ok()?];
        for (offset, block) in (0..)
            .step_by(BLOCK_BYTES)
            .zip(bytes.chunks_mut(BLOCK_BYTES))
        {
            let _ = file.read_exact_at(block, offset);
        }
        Some(bytes)
    };
    fs::read(path).ok().or_else(by_blocks).unwrap_or_default()
}

/// Puts together the frames of more than one cell. A cell comes just after the one before it, or
/// else begins a leaf, which sled heads with that cell's key.
struct Cells<'a> {
    bytes: &'a [u8],
    /// Where each key of a cell other than a frame's first ends.
    keys: HashMap<&'a [u8], Vec<usize>>,
}

impl<'a> Cells<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        let mut keys: HashMap<_, Vec<_>> = HashMap::new();
        for (place, window) in bytes.windows(13).enumerate() {
            if let [12, 0, .., 0, 0, high, low] = window
                && (*high, *low) != (0, 0)
            {
                keys.entry(&window[1..]).or_default().push(place + 13);
            }
        }
        Self { bytes, keys }
    }

    fn frames(self) -> impl Iterator<Item = Frame> + use<'a> {
        let marker = length_marker(CELL_BYTES);
        (marker.len()..self.bytes.len()).filter_map(move |start| {
            if self.bytes[start - 1] != marker[2] || !self.bytes[..start].ends_with(&marker) {
                return None;
            }
            let first = self.bytes.get(start..start + CELL_BYTES)?;
            let (last, length) = Frame::stated_extent(first)?;
            let mut tries = MOST_CELLS_TRIED;
            self.complete(
                &mut first.to_vec(),
                start + CELL_BYTES,
                (last, length),
                &mut tries,
            )
        })
    }

    /// `frame` holds the cells so far, the last of which ends at `end`.
    fn complete(
        &self,
        frame: &mut Vec<u8>,
        end: usize,
        (last, length): (u64, usize),
        tries: &mut usize,
    ) -> Option<Frame> {
        let so_far = frame.len();
        if so_far >= length {
            return Frame::verify(frame.clone(), last).ok()?;
        }
        let size = CELL_BYTES.min(length - so_far);
        let marker = length_marker(size);
        let key = key(last, u32::try_from(so_far / CELL_BYTES).ok()?);
        let leaves = self.keys.get(key.as_slice()).into_iter().flatten();
        for from in [end].into_iter().chain(leaves.copied()) {
            let gap = self.bytes.get(from..)?.windows(marker.len());
            for (skipped, _) in (gap.take(CELL_GAP_BYTES).enumerate()).filter(|w| w.1 == marker) {
                *tries = tries.checked_sub(1)?;
                let start = from + skipped + marker.len();
                let Some(cell) = self.bytes.get(start..start + size) else {
                    continue;
                };
                frame.truncate(so_far);
                frame.extend_from_slice(cell);
                if let Some(whole) = self.complete(frame, start + size, (last, length), tries) {
                    return Some(whole);
                }
            }
        }
        None
    }
}

/// What sled writes in front of a value of this length, up to that of a cell: SQLite 4's varint.
fn length_marker(length: usize) -> Vec<u8> {
    let length = length as u16;
    match length {
        ..=240 => vec![length as u8],
        241..=2287 => (length - 240 + (241 << 8)).to_be_bytes().into(),
        _ => [&[249], (length - 2288).to_be_bytes().as_slice()].concat(),
    }
}

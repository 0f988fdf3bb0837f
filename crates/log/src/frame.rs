//! One group of events, as it is stored.
//!
//! A frame is a CRC-32 of the rest, five big-endian 64-bit words (the fields of [`Header`] and the
//! frame's own length), and an LZ4 block of length-delimited events with its size in front.
//! Neighbouring events repeat most of their text, and sled writes every byte about four times, so
//! compressing costs less than it saves.

use forepace_proto::{Event, Timestamp};
use prost::Message;

use crate::Error;

const CHECKSUM_BYTES: usize = 4;
const HEADER_BYTES: usize = CHECKSUM_BYTES + 5 * 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub first: u64,
    pub last: u64,
    /// The time of the last event.
    pub time_micros: i64,
    /// The length of all the frames before this one, trimmed or not.
    pub offset: u64,
}

pub(crate) struct Frame {
    pub header: Header,
    bytes: Vec<u8>,
}

impl Frame {
    /// `None` when there are no events. `scratch` only saves an allocation.
    pub fn encode(events: &[Event], offset: u64, scratch: &mut Vec<u8>) -> Option<Self> {
        let last = events.last()?;
        let header = Header {
            first: events.first()?.sequence,
            last: last.sequence,
            time_micros: last.time.map_or(0, Timestamp::as_micros),
            offset,
        };
        scratch.clear();
        for event in events {
            // A vector always has room.
            event.encode_length_delimited(scratch).ok()?;
        }
        let block = lz4_flex::compress_prepend_size(scratch);
        let length = HEADER_BYTES + block.len();

        let mut bytes = Vec::with_capacity(length);
        bytes.extend([0; CHECKSUM_BYTES]);
        let time = header.time_micros.cast_unsigned();
        for word in [header.first, header.last, time, offset, length as u64] {
            bytes.extend(word.to_be_bytes());
        }
        bytes.extend(block);
        let (checksum, rest) = bytes.split_first_chunk_mut()?;
        *checksum = crc32fast::hash(rest).to_be_bytes();
        Some(Self { header, bytes })
    }

    /// Checks stored bytes. `None` means that they are only the beginning of a frame.
    pub fn verify(bytes: Vec<u8>, last: u64) -> Result<Option<Self>, Error> {
        let damaged = || damaged(last, "fail their checksum");
        let (checksum, rest) = bytes.split_first_chunk().ok_or_else(damaged)?;
        let [first, stated_last, time, offset, length, ..] = rest.as_chunks().0 else {
            return Err(damaged());
        };
        if (bytes.len() as u64) < u64::from_be_bytes(*length) {
            return Ok(None);
        }
        if *checksum != crc32fast::hash(rest).to_be_bytes() || *stated_last != last.to_be_bytes() {
            return Err(damaged());
        }
        let header = Header {
            first: u64::from_be_bytes(*first),
            last,
            time_micros: i64::from_be_bytes(*time),
            offset: u64::from_be_bytes(*offset),
        };
        Ok(Some(Self { header, bytes }))
    }

    /// The last event and the length of the frame that `bytes` begin with, if they look like one.
    pub fn stated_extent(bytes: &[u8]) -> Option<(u64, usize)> {
        let [first, last, _, _, length, ..] = bytes.get(CHECKSUM_BYTES..)?.as_chunks().0 else {
            return None;
        };
        let length = usize::try_from(u64::from_be_bytes(*length)).ok()?;
        let (first, last) = (u64::from_be_bytes(*first), u64::from_be_bytes(*last));
        let plausible = (HEADER_BYTES..1 << 30).contains(&length)
            && first > 0
            && last.checked_sub(first)? < length as u64 * 256;
        plausible.then_some((last, length))
    }

    /// The sound frames in `bytes`, whatever lies between them.
    pub fn find_all(mut bytes: &[u8]) -> impl Iterator<Item = Self> {
        let at_front = |bytes: &[u8]| {
            let (last, length) = Self::stated_extent(bytes)?;
            Self::verify(bytes.get(..length)?.to_vec(), last).ok()?
        };
        std::iter::from_fn(move || {
            loop {
                // A length begins with four zero bytes and is not zero, which rules most places out.
                if let [0, 0, 0, 0, a, b, c, d] = *bytes.get(HEADER_BYTES - 8..HEADER_BYTES)?
                    && a | b | c | d != 0
                    && let Some(frame) = at_front(bytes)
                {
                    bytes = &bytes[frame.bytes.len()..];
                    return Some(frame);
                }
                bytes = &bytes[1..];
            }
        })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The offset of the frame that follows.
    pub fn end(&self) -> u64 {
        self.header.offset.saturating_add(self.bytes.len() as u64)
    }

    /// Adds the events that come after sequence `after`, and returns the bytes decoded.
    pub fn decode(&self, after: u64, events: &mut Vec<Event>) -> Result<usize, Error> {
        let damaged = || damaged(self.header.last, "cannot be decoded");
        let block = self.bytes.get(HEADER_BYTES..).ok_or_else(damaged)?;
        let plain = lz4_flex::decompress_size_prepended(block).map_err(|_| damaged())?;
        let mut rest = plain.as_slice();
        while !rest.is_empty() {
            let event = Event::decode_length_delimited(&mut rest).map_err(|_| damaged())?;
            if event.sequence > after {
                events.push(event);
            }
        }
        Ok(plain.len())
    }
}

fn damaged(last: u64, how: &str) -> Error {
    Error::Damaged(format!("the events that end at sequence {last} {how}"))
}

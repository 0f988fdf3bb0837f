//! A log as JSON Lines.
//!
//! The first line is a [`Header`]. If retention has dropped any events, lines of [`SnapshotPart`]
//! stand in for them. Every other line is one event, as the API writes it.

use std::{
    io::{BufRead, BufWriter, Read, Write},
    path::Path,
};

use anyhow::{Context, anyhow, bail, ensure};
use base64::{Engine as _, prelude::BASE64_STANDARD};
use forepace_engine::Time;
use forepace_log::{Appender, Error, FORMAT, Log};
use forepace_proto::Event;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::recover::Salvage;
use crate::{limits::MAX_IMPORT_LINE_BYTES, text};

const SNAPSHOT_PART_BYTES: usize = 48 << 10;
/// Of JSON, for each frame that an import appends.
const GROUP_BYTES: usize = 256 << 10;

#[derive(Serialize, Deserialize)]
struct Header {
    forepace_format: u32,
    /// Shows when a file has been cut short.
    last_sequence: u64,
}

#[derive(Serialize, Deserialize)]
struct SnapshotPart {
    /// In base64.
    snapshot: String,
}

/// Writes the log of a stopped daemon.
pub fn export(data_dir: &Path, output: impl Write) -> anyhow::Result<()> {
    ensure!(Log::exists(data_dir), "{} holds no log", data_dir.display());
    let log = super::lock(data_dir)?;
    let mut output = BufWriter::new(output);
    let written = match log.open().map(drop) {
        Ok(()) => export_open(&log, &mut output),
        // Opening writes, which a full or read-only disk does not allow.
        Err(error @ Error::Io { .. }) => export_salvaged(&log, error, &mut output),
        Err(error) => Err(error.into()),
    };
    written.map_err(|error| super::with_remedy(error, data_dir))?;
    Ok(output.flush()?)
}

fn export_open(log: &Log, output: &mut impl Write) -> anyhow::Result<()> {
    let extent = log.extent();
    let snapshot = match extent.first > 1 {
        true => super::base(log, log.snapshots().list())?.map(|base| base.1),
        false => None,
    };
    write_front(output, extent.last, &snapshot.unwrap_or_default())?;
    let mut written = extent.first.saturating_sub(1);
    while written < extent.last {
        for event in log.read(written)? {
            write_line(output, &event)?;
            written = event.sequence;
        }
    }
    Ok(())
}

fn export_salvaged(log: &Log, error: Error, output: &mut impl Write) -> anyhow::Result<()> {
    let salvage = Salvage::of(log, log.last_synced())?;
    let Some(first) = salvage
        .history
        .first()
        .filter(|_| salvage.losses.is_empty())
    else {
        return Err(error.into());
    };
    let snapshot = match first.first() {
        1 => Vec::new(),
        _ => super::encode(&salvage.state)?,
    };
    write_front(output, salvage.state.sequence(), &snapshot)?;
    for group in &salvage.history {
        (group.events(0)?.iter()).try_for_each(|event| write_line(output, event))?;
    }
    Ok(())
}

fn write_front(output: &mut impl Write, last_sequence: u64, snapshot: &[u8]) -> anyhow::Result<()> {
    let header = Header {
        forepace_format: FORMAT,
        last_sequence,
    };
    write_line(output, &header)?;
    for part in snapshot.chunks(SNAPSHOT_PART_BYTES) {
        let snapshot = BASE64_STANDARD.encode(part);
        write_line(output, &SnapshotPart { snapshot })?;
    }
    Ok(())
}

fn write_line(output: &mut impl Write, value: &impl Serialize) -> std::io::Result<()> {
    serde_json::to_writer(&mut *output, value)?;
    output.write_all(b"\n")
}

/// Makes a new log from an export, or nothing if any of it is wrong. Returns the number of events.
pub fn import(input: impl Read, data_dir: &Path) -> anyhow::Result<u64> {
    let mut input = text::transcode(input)?;
    Log::create(data_dir, |log, appender| {
        let mut import = Import::new(appender);
        let mut line = Vec::new();
        for number in 1_u64.. {
            line.clear();
            let mut limited = input.by_ref().take(MAX_IMPORT_LINE_BYTES + 1);
            if limited.read_until(b'\n', &mut line)? == 0 {
                break;
            }
            let read = import.read(&line);
            read.with_context(|| format!("line {number}"))?;
        }
        import.finish(log)
    })
}

struct Import {
    appender: Appender,
    promised: Option<u64>,
    snapshot: Vec<u8>,
    group: Vec<Event>,
    group_bytes: usize,
    last: Option<(u64, Time)>,
    count: u64,
}

impl Import {
    fn new(appender: Appender) -> Self {
        Self {
            appender,
            promised: None,
            snapshot: Vec::new(),
            group: Vec::new(),
            group_bytes: 0,
            last: None,
            count: 0,
        }
    }

    fn read(&mut self, line: &[u8]) -> anyhow::Result<()> {
        let most = MAX_IMPORT_LINE_BYTES;
        ensure!(line.len() as u64 <= most, "it is over {} MiB", most >> 20);
        if line.trim_ascii().is_empty() {
            return Ok(());
        }
        let value: Value = serde_json::from_slice(line.trim_ascii_end())
            .map_err(|error| anyhow!("it is not JSON, from column {}", error.column()))?;
        if let Some(format) = value.get("forepace_format") {
            ensure!(
                format.as_f64() == Some(FORMAT.into()),
                "the export is of format {format}, and this version reads format {FORMAT}"
            );
            self.promised = Some(Header::deserialize(value)?.last_sequence);
        } else if value.get("snapshot").is_some() {
            let part = SnapshotPart::deserialize(value)?;
            BASE64_STANDARD.decode_vec(part.snapshot, &mut self.snapshot)?;
        } else {
            self.add(serde_path_to_error::deserialize(value)?, line.len())?;
        }
        Ok(())
    }

    fn add(&mut self, event: Event, bytes: usize) -> anyhow::Result<()> {
        let sequence = event.sequence;
        let (Some(time), Some(_), 1..) = (event.time.map(Time::from), &event.kind, sequence) else {
            bail!("an event needs a sequence, a time and a type");
        };
        if let Some((last, last_time)) = self.last {
            ensure!(
                sequence - 1 == last,
                "event {sequence} cannot follow event {last}"
            );
            ensure!(time >= last_time, "event {sequence} goes back in time");
        }
        self.last = Some((sequence, time));
        self.count += 1;
        self.group.push(event);
        self.group_bytes += bytes;
        if self.group_bytes >= GROUP_BYTES {
            self.appender.append(&std::mem::take(&mut self.group))?;
            self.group_bytes = 0;
        }
        Ok(())
    }

    fn finish(mut self, log: &Log) -> anyhow::Result<u64> {
        self.appender.append(&self.group)?;
        let extent = log.extent();
        ensure!(self.count > 0, "there are no events");
        if let Some(promised) = self.promised.filter(|last| *last != extent.last) {
            let last = extent.last;
            bail!("the events end at {last}, but the export went up to {promised}");
        }
        if self.snapshot.is_empty() {
            let first = extent.first;
            ensure!(first == 1, "the events begin at {first}, with no snapshot");
        } else {
            let sequence = super::decode(&self.snapshot)?.sequence();
            ensure!(
                (extent.first - 1..=extent.last).contains(&sequence),
                "the snapshot, at {sequence}, does not meet the events"
            );
            log.write_snapshot(sequence, &self.snapshot)?;
        }
        super::restore(log)?;
        Ok(self.count)
    }
}

//! Keeps as little of a reply as is needed to read its usage and its error.

use http::Response;
use serde_json::value::RawValue;

use super::usage::Reading;
use crate::{
    buffer::{Buffer, Memory},
    coding::Coding,
    headers::{is_json, media_type},
    json::Fields,
    limits::MAX_REPLY_BYTES,
};

pub struct Meter {
    format: Format,
    coding: Coding,
    failed: bool,
    /// The unfinished line of a plain event stream, or else the body so far.
    copy: Buffer,
    /// The copy has a gap, so nothing more is added to it.
    overflowed: bool,
    reading: Reading,
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Events,
    Document,
    /// The body holds no usage or error, so it is not copied.
    Opaque,
}

impl Meter {
    pub fn new<B>(reply: &Response<B>, tells_usage: bool, streams: bool, memory: &Memory) -> Self {
        let failed = reply.status().as_u16() >= 400;
        let format = match media_type(reply.headers()).as_str() {
            _ if failed => Format::Document,
            _ if !tells_usage => Format::Opaque,
            "text/event-stream" => Format::Events,
            "" if streams => Format::Events,
            media if is_json(media) || media.is_empty() => Format::Document,
            _ => Format::Opaque,
        };
        Self {
            format,
            coding: Coding::of(reply.headers()),
            failed,
            copy: memory.buffer(MAX_REPLY_BYTES),
            overflowed: false,
            reading: Reading::default(),
        }
    }

    pub fn is_event_stream(&self) -> bool {
        self.format == Format::Events
    }

    pub fn feed(&mut self, mut chunk: &[u8]) {
        if (self.format, self.coding) == (Format::Events, Coding::Identity) {
            while let Some(end) = memchr::memchr2(b'\n', b'\r', chunk) {
                if self.copy.as_ref().is_empty() {
                    read_line(&chunk[..end], &mut self.reading);
                } else {
                    self.keep(&chunk[..end]);
                    read_line(self.copy.as_ref(), &mut self.reading);
                    self.copy.clear();
                }
                self.overflowed = false;
                chunk = &chunk[end + 1..];
            }
        }
        if self.format != Format::Opaque {
            self.keep(chunk);
        }
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.overflowed = self.overflowed || self.copy.push(bytes).is_err();
    }

    /// What was read from the reply, whether it ended or was cut.
    pub async fn finish(mut self) -> Reading {
        let (coding, size) = (self.coding, self.copy.as_ref().len());
        let reading = coding.parse(size, move || {
            let (content, _) = coding.decode_start(self.copy.as_ref(), MAX_REPLY_BYTES);
            if self.format == Format::Events {
                (content.split(|byte| b"\r\n".contains(byte)))
                    .for_each(|line| read_line(line, &mut self.reading));
            } else if let Ok(items) = serde_json::from_slice::<Vec<&RawValue>>(&content) {
                // Gemini streams one JSON array, unless it is asked for events.
                for item in items {
                    let item = Fields::parse(item.get().as_bytes());
                    self.reading.read(&item, self.failed);
                }
            } else {
                self.reading.read(&Fields::parse(&content), self.failed);
            }
            self.reading
        });
        reading.await
    }
}

/// These APIs put each event's JSON on one line.
fn read_line(line: &[u8], reading: &mut Reading) {
    if let Some(json) = line.strip_prefix(b"data:") {
        reading.read(&Fields::parse(json), false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVENTS: &str = "event: a\r\ndata: {\"delta\":\"12345678\"}\r\n\r\n: ping\n\n\
        data:{\"usage\":{\"input_tokens\":3,\"output_tokens\":4}}\n\ndata: [DONE]\n\n";

    async fn output(chunks: impl IntoIterator<Item = &[u8]>, memory: usize) -> (Option<f64>, bool) {
        let mut meter = Meter::new(&Response::new(()), true, true, &Memory::new(memory));
        chunks.into_iter().for_each(|chunk| meter.feed(chunk));
        let usage = meter.finish().await.usage();
        (usage.output_tokens, usage.partial)
    }

    #[tokio::test]
    async fn events_are_read_however_they_are_split() {
        for size in 1..EVENTS.len() {
            let chunks = EVENTS.as_bytes().chunks(size);
            assert_eq!(output(chunks, 100).await, (Some(4.0), false), "{size}");
        }
        assert_eq!(
            output([&EVENTS.as_bytes()[..60]], 100).await,
            (Some(2.0), true)
        );
    }

    #[tokio::test]
    async fn an_event_that_does_not_fit_is_skipped() {
        let stream = format!("data: {{\"delta\":\"{}\"}}\n{EVENTS}", "x".repeat(500));
        assert_eq!(
            output(stream.as_bytes().chunks(7), 100).await,
            (Some(4.0), false)
        );
    }
}

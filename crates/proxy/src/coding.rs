//! Decompresses a copy of a body. What is forwarded keeps its coding.

use std::{borrow::Cow, io::Read};

use http::{HeaderMap, header::CONTENT_ENCODING};
use ruzstd::decoding::StreamingDecoder;
use tokio::sync::Semaphore;

use crate::{headers::text, limits::MAX_PARSERS};

/// A plain body of this size is parsed in less time than it takes to hand it to another thread.
const SMALL_BYTES: usize = 64 << 10;
/// An empty last block, and room for a checksum. The decoder holds back a frame's output until the
/// frame ends, so this is appended to get at what a cut stream has delivered.
const ZSTD_ENDING: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coding {
    Identity,
    Gzip,
    Deflate,
    Brotli,
    Zstd,
    Unknown,
}

impl Coding {
    pub fn of(headers: &HeaderMap) -> Self {
        match text(headers, CONTENT_ENCODING)
            .to_ascii_lowercase()
            .as_str()
        {
            "" | "identity" => Self::Identity,
            "gzip" | "x-gzip" => Self::Gzip,
            "deflate" => Self::Deflate,
            "br" => Self::Brotli,
            "zstd" => Self::Zstd,
            _ => Self::Unknown,
        }
    }

    /// The whole content, unless it is damaged or longer than `limit`.
    pub fn decode(self, bytes: &[u8], limit: usize) -> Option<Cow<'_, [u8]>> {
        let (content, whole) = self.decode_start(bytes, limit);
        whole.then_some(content)
    }

    /// As much of the content as can be read, up to about `limit` bytes, and whether that is all.
    pub fn decode_start(self, bytes: &[u8], limit: usize) -> (Cow<'_, [u8]>, bool) {
        let mut content = Vec::new();
        let mut read = |decoder: &mut dyn Read| {
            let room = (limit + 1).saturating_sub(content.len());
            let read = decoder.take(room as u64).read_to_end(&mut content);
            read.is_ok() && content.len() <= limit
        };
        let whole = match self {
            Self::Identity => return (bytes.into(), true),
            Self::Gzip => read(&mut flate2::bufread::MultiGzDecoder::new(bytes)),
            Self::Deflate => read(&mut flate2::bufread::ZlibDecoder::new(bytes)),
            Self::Brotli => read(&mut brotli_decompressor::Decompressor::new(bytes, 4096)),
            Self::Zstd => {
                let (mut source, mut sound) = (bytes.chain(&ZSTD_ENDING[..]), true);
                while sound && !source.get_ref().0.is_empty() {
                    let frame = StreamingDecoder::new(&mut source);
                    sound = frame.is_ok_and(|mut frame| read(&mut frame));
                }
                sound && source.get_ref().1.len() == ZSTD_ENDING.len()
            }
            Self::Unknown => false,
        };
        (content.into(), whole)
    }

    /// Runs `parse`, which reads `size` bytes in this coding. Long work goes to another thread, so
    /// that it does not stall the streams on this one.
    pub async fn parse<T>(self, size: usize, parse: impl FnOnce() -> T + Send + 'static) -> T
    where
        T: Default + Send + 'static,
    {
        static PARSERS: Semaphore = Semaphore::const_new(MAX_PARSERS);
        if size == 0 || self == Self::Identity && size <= SMALL_BYTES {
            return parse();
        }
        let turn = PARSERS.acquire().await;
        let parsed = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            parse()
        });
        parsed.await.unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::{Compression, write};
    use ruzstd::encoding::{CompressionLevel, compress_to_vec};

    use super::*;

    #[test]
    fn each_coding_is_read_within_its_limit() {
        let mut gzip = write::GzEncoder::new(Vec::new(), Compression::fast());
        gzip.write_all(b"hello").unwrap();
        let mut zlib = write::ZlibEncoder::new(Vec::new(), Compression::fast());
        zlib.write_all(b"hello").unwrap();
        let frames = [&b"hel"[..], b"lo"].map(|x| compress_to_vec(x, CompressionLevel::Fastest));
        for (coding, bytes) in [
            (Coding::Gzip, gzip.finish().unwrap()),
            (Coding::Deflate, zlib.finish().unwrap()),
            (Coding::Brotli, b"\x0b\x02\x80hello\x03".to_vec()),
            (Coding::Zstd, frames.concat()),
        ] {
            assert_eq!(*coding.decode(&bytes, 5).unwrap(), *b"hello", "{coding:?}");
            assert_eq!(coding.decode(&bytes, 4), None, "{coding:?}");
            assert_eq!(coding.decode(b"not compressed", 99), None, "{coding:?}");
        }
    }

    #[test]
    fn a_cut_stream_gives_what_it_delivered() {
        let mut gzip = write::GzEncoder::new(Vec::new(), Compression::fast());
        gzip.write_all(b"hello").unwrap();
        gzip.flush().unwrap();
        // A frame's header, and a raw block that is not the last.
        let zstd = b"\x28\xb5\x2f\xfd\x00\x58\x28\x00\x00hello";
        for (coding, bytes) in [(Coding::Gzip, &gzip.get_ref()[..]), (Coding::Zstd, zstd)] {
            assert_eq!(coding.decode_start(bytes, 99), (b"hello".into(), false));
        }
    }
}

//! Bodies in memory, counted against a shared allowance.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Frame};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::Body;

/// An allowance of bytes.
#[derive(Clone)]
pub struct Memory(Arc<Semaphore>);

impl Memory {
    pub fn new(bytes: usize) -> Self {
        Self(Arc::new(Semaphore::new(bytes)))
    }

    /// An empty buffer that can grow to `limit` bytes while the allowance lasts.
    pub fn buffer(&self, limit: usize) -> Buffer {
        Buffer {
            bytes: Vec::new(),
            limit,
            memory: self.clone(),
            permit: None,
        }
    }

    /// Waits until there is room for `size` bytes.
    pub async fn reserve(&self, size: usize) -> Buffer {
        let mut buffer = self.buffer(size);
        if let Ok(permits) = u32::try_from(size) {
            buffer.permit = self.0.clone().acquire_many_owned(permits).await.ok();
            buffer.bytes.reserve_exact(size);
        }
        buffer
    }
}

pub struct Buffer {
    bytes: Vec<u8>,
    limit: usize,
    memory: Memory,
    permit: Option<OwnedSemaphorePermit>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Overflow {
    TooLarge,
    NoMemory,
}

impl Buffer {
    /// Adds all of `chunk` or none of it.
    pub fn push(&mut self, chunk: &[u8]) -> Result<(), Overflow> {
        let size = self.bytes.len() + chunk.len();
        if size > self.limit {
            return Err(Overflow::TooLarge);
        }
        let held = self.permit.as_ref().map_or(0, |held| held.num_permits());
        if size > held {
            let more = u32::try_from(size - held).map_err(|_| Overflow::TooLarge)?;
            let more = self.memory.0.clone().try_acquire_many_owned(more);
            let more = more.map_err(|_| Overflow::NoMemory)?;
            match &mut self.permit {
                Some(permit) => permit.merge(more),
                None => self.permit = Some(more),
            }
        }
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }

    /// Empties the buffer and gives its memory back.
    pub fn clear(&mut self) {
        (self.bytes, self.permit) = (Vec::new(), None);
    }

    /// Reads a body to its end. The bytes stay counted until their last clone is dropped.
    pub async fn fill(mut self, mut body: Body) -> Result<Filled, hyper::Error> {
        while let Some(frame) = body.frame().await {
            let Ok(chunk) = frame?.into_data() else {
                continue;
            };
            if let Err(overflow) = self.push(&chunk) {
                let read = vec![chunk, Bytes::from_owner(self)];
                let body = Resumed { read, rest: body }.boxed_unsync();
                return Ok(Filled::Overflowed(overflow, body));
            }
        }
        Ok(Filled::Whole(Bytes::from_owner(self)))
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub enum Filled {
    Whole(Bytes),
    /// The body did not fit, and can be read again from its start.
    Overflowed(Overflow, Body),
}

struct Resumed {
    /// The last comes first.
    read: Vec<Bytes>,
    rest: Body,
}

impl hyper::body::Body for Resumed {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, hyper::Error>>> {
        match self.read.pop() {
            Some(chunk) => Poll::Ready(Some(Ok(Frame::data(chunk)))),
            None => Pin::new(&mut self.rest).poll_frame(context),
        }
    }
}

pub fn full(bytes: impl Into<Bytes>) -> Body {
    let body = Full::new(bytes.into());
    body.map_err(|never| match never {}).boxed_unsync()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn buffers_share_one_allowance_until_their_bytes_are_dropped() {
        let memory = Memory::new(10);
        let first = memory.reserve(6).await.fill(full("abcdef")).await.unwrap();
        let mut second = memory.buffer(8);
        assert_eq!(second.push(b"1234"), Ok(()));
        assert_eq!(second.push(b"5"), Err(Overflow::NoMemory));
        drop(first);
        assert_eq!(second.push(b"5678"), Ok(()));
        assert_eq!(second.push(b"9"), Err(Overflow::TooLarge));
    }

    #[tokio::test]
    async fn a_body_that_does_not_fit_loses_nothing() {
        let read = vec![Bytes::from("cd"), Bytes::from("ab")];
        let rest = full("ef");
        let filled = Memory::new(3)
            .buffer(9)
            .fill(Resumed { read, rest }.boxed_unsync());
        let Filled::Overflowed(Overflow::NoMemory, body) = filled.await.unwrap() else {
            panic!("six bytes fitted in three");
        };
        assert_eq!(body.collect().await.unwrap().to_bytes(), "abcdef");
    }
}

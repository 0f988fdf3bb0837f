//! GitHub's replies, kept so that they can be revalidated. None is ever served without asking
//! GitHub, so the cache saves quota and not round trips, and it is never stale.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{CACHE_CONTROL, ETAG},
    request, response,
};
use hyper::{body::Bytes, ext::ReasonPhrase};
use sha2::{Digest, Sha256};

use crate::headers::text;

/// The request headers that a reply depends on. The credentials keep each token's replies apart.
const VARY: [&str; 6] = [
    "authorization",
    "cookie",
    "accept",
    "accept-encoding",
    "time-zone",
    "x-github-api-version",
];
/// A client that sends one of these manages its own cache, or wants only a part.
const CONDITIONS: [&str; 3] = ["if-none-match", "if-modified-since", "range"];
/// About what an entry and each of its headers take besides their text.
const OVERHEAD_BYTES: usize = 128;

/// A hash, so that the cache holds no token.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key([u8; 32]);

impl Key {
    /// `None` if the request must not use the cache.
    pub fn of(request: &request::Parts) -> Option<Self> {
        let headers = &request.headers;
        let conditional = CONDITIONS.iter().any(|name| headers.contains_key(*name));
        if request.method != Method::GET || conditional || forbids_storing(headers) {
            return None;
        }
        let mut hash = Sha256::new_with_prefix(request.uri.to_string());
        for name in VARY {
            for value in headers.get_all(name) {
                // No URL or header can hold a line break.
                for part in [b"\n", name.as_bytes(), b":", value.as_bytes()] {
                    hash.update(part);
                }
            }
        }
        Some(Self(hash.finalize().into()))
    }
}

fn forbids_storing(headers: &HeaderMap) -> bool {
    text(headers, CACHE_CONTROL).contains("no-store")
}

pub struct Entry {
    pub etag: HeaderValue,
    headers: HeaderMap,
    body: Bytes,
}

impl Entry {
    /// Copies what it keeps, since the originals share the connection's larger buffers.
    pub fn new(head: &response::Parts, body: &[u8]) -> Option<Self> {
        if head.status != StatusCode::OK || forbids_storing(&head.headers) {
            return None;
        }
        let mut headers = HeaderMap::new();
        for (name, value) in &head.headers {
            // These headers describe one moment, so they come from the 304 and not the cache.
            let passing = name.as_str().starts_with("x-ratelimit-")
                || matches!(name.as_str(), "date" | "age" | "set-cookie");
            if !passing {
                headers.append(name, HeaderValue::from_bytes(value.as_bytes()).ok()?);
            }
        }
        Some(Self {
            etag: headers.get(ETAG)?.clone(),
            headers,
            body: Bytes::copy_from_slice(body),
        })
    }

    /// Turns a 304 into the reply that it stands for, and gives the body.
    pub fn restore(&self, head: &mut response::Parts) -> Bytes {
        let mut fresh = std::mem::replace(&mut head.headers, self.headers.clone());
        for about_body in ["content-length", "content-encoding", "content-type"] {
            fresh.remove(about_body);
        }
        head.headers.extend(fresh);
        head.status = StatusCode::OK;
        head.extensions.remove::<ReasonPhrase>();
        self.body.clone()
    }

    fn size(&self) -> usize {
        let headers = self.headers.iter();
        let headers =
            headers.map(|(name, value)| name.as_str().len() + value.len() + OVERHEAD_BYTES);
        self.body.len() + headers.sum::<usize>() + OVERHEAD_BYTES
    }
}

/// Two generations. When the newer fills half the capacity the older is dropped, and using an
/// entry moves it to the newer, so what goes is what was used least recently.
pub struct Cache {
    capacity: usize,
    generations: Mutex<Generations>,
}

#[derive(Default)]
struct Generations {
    newer: HashMap<Key, Arc<Entry>>,
    newer_bytes: usize,
    older: HashMap<Key, Arc<Entry>>,
}

impl Cache {
    pub fn new(capacity: usize) -> Self {
        let generations = Mutex::default();
        Self {
            capacity,
            generations,
        }
    }

    pub fn get(&self, key: Key) -> Option<Arc<Entry>> {
        let mut all = self
            .generations
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if let Some(entry) = all.newer.get(&key) {
            return Some(entry.clone());
        }
        let entry = all.older.remove(&key)?;
        drop(all);
        self.put(key, entry.clone());
        Some(entry)
    }

    pub fn put(&self, key: Key, entry: Arc<Entry>) {
        let mut all = self
            .generations
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if let Some(replaced) = all.newer.remove(&key) {
            all.newer_bytes -= replaced.size();
        }
        if all.newer_bytes + entry.size() > self.capacity / 2 {
            all.older = std::mem::take(&mut all.newer);
            all.newer_bytes = 0;
        }
        all.newer_bytes += entry.size();
        all.newer.insert(key, entry);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_stays_within_its_capacity_and_keeps_what_is_used() {
        let reply = http::Response::builder().header(ETAG, "\"a\"").body(());
        let entry = Arc::new(Entry::new(&reply.unwrap().into_parts().0, &[0; 1000]).unwrap());
        let cache = Cache::new(10 * entry.size());
        for number in 0..100 {
            cache.put(Key([number; 32]), entry.clone());
            assert!(cache.get(Key([0; 32])).is_some());
            assert!(Arc::strong_count(&entry) - 1 <= 10);
        }
        assert!(cache.get(Key([1; 32])).is_none());
    }
}

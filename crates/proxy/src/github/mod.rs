//! What the proxy does for GitHub alone: it revalidates GETs, and keeps links on the proxy.

mod cache;
mod hosts;
mod links;

use std::sync::Arc;

use http::{
    Response, StatusCode,
    header::{ACCEPT, CONTENT_ENCODING, CONTENT_LENGTH, IF_NONE_MATCH, LINK},
    request, response,
};
use hyper::body::Bytes;
use serde::de::IgnoredAny;

pub use self::{cache::Cache, hosts::Hosts};
use self::{
    cache::{Entry, Key},
    links::Links,
};
use crate::{
    Body, Proxy, Route,
    buffer::{Filled, full},
    coding::Coding,
    headers::{is_json, media_type, text},
    limits::MAX_REPLY_BYTES,
    refusal::Refusal,
};

const DEFAULT_PAGE_SIZE: usize = 30;
const LARGEST_PAGE_SIZE: usize = 100;

/// One call, from before it is sent until its reply is ready for the client.
pub struct Call<'a> {
    proxy: &'a Proxy,
    route: &'a Route,
    links: Links,
    /// Absent if the reply may not be stored.
    key: Option<Key>,
    stored: Option<Arc<Entry>>,
    page_size: usize,
    /// The reply describes resources, as opposed to being a file or having no body.
    is_metadata: bool,
}

impl<'a> Call<'a> {
    /// Makes the request conditional if its last reply is stored.
    pub fn new(
        proxy: &'a Proxy,
        route: &'a Route,
        base: String,
        head: &mut request::Parts,
    ) -> Self {
        let key = Key::of(head);
        let stored = key.and_then(|key| proxy.cache.get(key));
        if let Some(entry) = &stored {
            head.headers.insert(IF_NONE_MATCH, entry.etag.clone());
        }
        let mut parameters = head.uri.query().unwrap_or_default().split('&');
        let asked = parameters.find_map(|pair| pair.strip_prefix("per_page=")?.parse().ok());
        Self {
            proxy,
            route,
            links: Links::new(&route.upstream, base),
            key,
            stored,
            page_size: asked.unwrap_or(DEFAULT_PAGE_SIZE).min(LARGEST_PAGE_SIZE),
            is_metadata: head.method != http::Method::HEAD
                && !text(&head.headers, ACCEPT).contains("raw"),
        }
    }

    pub async fn finish(self, response: Response<Body>) -> Result<Response<Body>, Refusal> {
        let (mut head, body) = response.into_parts();
        let is_json = is_json(&media_type(&head.headers));
        let body = match &self.stored {
            Some(entry) if head.status == StatusCode::NOT_MODIFIED => {
                self.proxy.tally.add(|totals| totals.revalidated += 1);
                let bytes = entry.restore(&mut head);
                self.rewrite(&mut head, bytes).await
            }
            // Anything else may be a long download.
            _ if is_json => {
                let filled = self.proxy.reply_memory.buffer(MAX_REPLY_BYTES).fill(body);
                let host = self.route.upstream.host();
                match (filled.await).map_err(|error| Refusal::bad_gateway(host, &error))? {
                    Filled::Whole(bytes) => {
                        self.store(&head, &bytes).await;
                        self.rewrite(&mut head, bytes).await
                    }
                    Filled::Overflowed(_, body) => body,
                }
            }
            _ => body,
        };
        self.links.rewrite_headers(&mut head.headers);
        Ok(Response::from_parts(head, body))
    }

    async fn store(&self, head: &response::Parts, bytes: &Bytes) {
        if let Some(key) = self.key
            && let Some(entry) = Entry::new(head, bytes)
            && !self.is_full_last_page(head, bytes.clone()).await
        {
            self.proxy.cache.put(key, Arc::new(entry));
        }
    }

    /// When the list grows, such a page keeps its body and its ETag but gains a link to the next
    /// one. A 304 need not carry that link, so the client would miss the new items.
    async fn is_full_last_page(&self, head: &response::Parts, bytes: Bytes) -> bool {
        if text(&head.headers, LINK).contains("rel=\"next\"") {
            return false;
        }
        let coding = Coding::of(&head.headers);
        let items = coding.parse(bytes.len(), move || {
            let json = coding.decode(&bytes, MAX_REPLY_BYTES)?;
            Some(serde_json::from_slice::<Vec<IgnoredAny>>(&json).ok()?.len())
        });
        items.await == Some(self.page_size)
    }

    /// A body with no API URL in it stays as it is. Any other is sent uncompressed.
    async fn rewrite(&self, head: &mut response::Parts, bytes: Bytes) -> Body {
        if !self.is_metadata || self.links.are_unchanged() {
            return full(bytes);
        }
        let (coding, links, copy) = (Coding::of(&head.headers), self.links.clone(), bytes.clone());
        let rewritten = coding.parse(bytes.len(), move || {
            links.rewrite_json(&coding.decode(&copy, MAX_REPLY_BYTES)?)
        });
        let Some(json) = rewritten.await else {
            return full(bytes);
        };
        head.headers.remove(CONTENT_ENCODING);
        head.headers.insert(CONTENT_LENGTH, json.len().into());
        full(json)
    }
}

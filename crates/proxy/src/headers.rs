//! Which headers are forwarded, and how to read the common ones.

use http::{
    HeaderMap, HeaderName,
    header::{AsHeaderName, CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING},
};

/// These describe one connection (RFC 9110, section 7.6.1).
const HOP_BY_HOP: [&str; 8] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];
/// Headers that are addressed to the proxy begin with this.
const OURS: &str = "x-forepace-";

/// The header's first value, or nothing if it is missing or is not UTF-8.
pub fn text(headers: &HeaderMap, name: impl AsHeaderName) -> &str {
    let value = headers.get(name).map(|value| value.as_bytes());
    str::from_utf8(value.unwrap_or_default()).map_or("", str::trim)
}

/// `Content-Type` in lower case, without its parameters.
pub fn media_type(headers: &HeaderMap) -> String {
    let media = text(headers, CONTENT_TYPE).split(';').next();
    media.unwrap_or_default().trim().to_ascii_lowercase()
}

pub fn is_json(media_type: &str) -> bool {
    media_type.ends_with("/json") || media_type.ends_with("+json")
}

/// Leaves the end-to-end headers, whatever they are called.
pub fn remove_hop_by_hop(headers: &mut HeaderMap) {
    // `Transfer-Encoding` overrides a `Content-Length` that was sent with it.
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let lists = headers.get_all(CONNECTION).iter();
    let named = lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b','));
    let named = named.filter_map(|name| HeaderName::from_bytes(name.trim_ascii()).ok());
    let known = (headers.keys())
        .filter(|name| HOP_BY_HOP.contains(&name.as_str()) || name.as_str().starts_with(OURS));
    for name in named.chain(known.cloned()).collect::<Vec<_>>() {
        headers.remove(name);
    }
}

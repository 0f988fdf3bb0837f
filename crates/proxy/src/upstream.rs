//! A provider's base URL.

use std::{fmt, net::IpAddr, str::FromStr};

use http::{
    Uri,
    uri::{Authority, Scheme},
};

/// Where calls are sent: a scheme, a host, and a path that may be empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Upstream {
    scheme: Scheme,
    authority: Authority,
    /// Without a final slash.
    path: String,
}

impl Upstream {
    /// For the URLs that are written in this crate.
    pub(crate) fn https(host: &'static str, path: &str) -> Self {
        Self {
            scheme: Scheme::HTTPS,
            authority: Authority::from_static(host),
            path: path.to_owned(),
        }
    }

    /// The URL without its path.
    pub fn origin(&self) -> String {
        format!("{}://{}", self.scheme, self.authority)
    }

    pub(crate) fn host(&self) -> &str {
        self.authority.host()
    }

    /// Empty, or like `/v1`.
    pub fn path(&self) -> &str {
        &self.path
    }

    pub(crate) fn is_loopback(&self) -> bool {
        is_loopback(self.host())
    }

    pub(crate) fn authority(&self) -> &Authority {
        &self.authority
    }

    /// The URL of a path on the same host.
    pub(crate) fn uri(&self, path: &str, query: Option<&str>) -> Result<Uri, http::Error> {
        let path = if path.is_empty() { "/" } else { path };
        let target = query.map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
        Uri::builder()
            .scheme(self.scheme.clone())
            .authority(self.authority.clone())
            .path_and_query(target)
            .build()
    }
}

impl FromStr for Upstream {
    /// Never quotes the text, which may hold a key.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const WRONG: &str = "expected a URL like https://HOST or http://HOST:PORT/PATH";
        let uri: Uri = text.trim().parse().map_err(|_| WRONG)?;
        let (Some(scheme), Some(authority)) = (uri.scheme(), uri.authority()) else {
            return Err(WRONG);
        };
        if authority.as_str().contains('@') || uri.query().is_some() {
            return Err("the URL must hold no credentials and no query");
        }
        let port_is_valid = authority.port().is_some() || authority.as_str() == authority.host();
        let known = [Scheme::HTTP, Scheme::HTTPS].contains(scheme);
        if !known || !port_is_valid || authority.host().is_empty() {
            return Err(WRONG);
        }
        Ok(Self {
            scheme: scheme.clone(),
            authority: authority.clone(),
            path: uri.path().trim_end_matches('/').to_owned(),
        })
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}{}", self.origin(), self.path)
    }
}

pub(crate) fn address_of(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

pub(crate) fn is_loopback(host: &str) -> bool {
    match address_of(host) {
        Some(address) => address.to_canonical().is_loopback(),
        None => host.eq_ignore_ascii_case("localhost"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_base_url_is_accepted() {
        let upstream: Upstream = " HTTP://[::1]:80/a/b/ ".parse().unwrap();
        assert_eq!(upstream.to_string(), "http://[::1]:80/a/b");
        assert!(upstream.is_loopback());
        for text in [
            "",
            "localhost:80",
            "ftp://a.example",
            "http://:80",
            "http://a.example:99999",
            "https://me:secret@a.example",
            "https://a.example/?key=secret",
        ] {
            assert!(text.parse::<Upstream>().is_err(), "{text}");
        }
    }
}

//! Keeps other sites' pages, in a browser on this machine, from using the daemon.

use std::net::IpAddr;

use http::{
    Request,
    header::{HOST, ORIGIN},
    uri::Authority,
};

/// The host of `host` or `host:port`.
pub fn host_of(authority: &str) -> Option<String> {
    let parsed: Authority = authority.parse().ok()?;
    (!authority.contains('@')).then(|| parsed.host().to_owned())
}

fn authority<B>(request: &Request<B>) -> Option<&str> {
    match request.uri().authority() {
        Some(authority) => Some(authority.as_str()),
        None => request.headers().get(HOST)?.to_str().ok(),
    }
}

fn listed(host: &str, hosts: &[String]) -> bool {
    hosts.iter().any(|name| name.eq_ignore_ascii_case(host))
}

/// A name that is not ours may have been pointed at this machine by another site (DNS rebinding).
/// That cannot be done with an address, so `any_address` lets a scraper use the one it was given.
pub fn host_is_ours<B>(request: &Request<B>, hosts: &[String], any_address: bool) -> bool {
    let Some(host) = authority(request).and_then(host_of) else {
        return false;
    };
    let local = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => any_address || address.to_canonical().is_loopback(),
        Err(_) => host.eq_ignore_ascii_case("localhost"),
    };
    local || listed(&host, hosts)
}

/// A listed host counts as well as the request's own, since a proxy in front may rewrite `Host`.
pub fn origin_is_ours<B>(request: &Request<B>, hosts: &[String]) -> bool {
    let Some(origin) = request.headers().get(ORIGIN) else {
        return true;
    };
    let Some((_, site)) = origin.to_str().ok().and_then(|text| text.split_once("://")) else {
        return false;
    };
    authority(request).is_some_and(|own| own.eq_ignore_ascii_case(site))
        || host_of(site).is_some_and(|host| listed(&host, hosts))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(host: &str, origin: &str) -> Request<()> {
        let builder = Request::get("/").header(HOST, host);
        builder.header(ORIGIN, origin).body(()).unwrap()
    }

    #[test]
    fn a_host_is_ours_when_local_or_listed() {
        let hosts = ["gov.example".to_owned()];
        let ours = |host, any_address| host_is_ours(&request(host, ""), &hosts, any_address);
        for host in ["LocalHost:1", "127.0.0.1", "[::1]:7412", "GOV.example:443"] {
            assert!(ours(host, false), "{host}");
        }
        for host in ["", "localhost.example", "127.0.0.1.example", "a@localhost"] {
            assert!(!ours(host, true), "{host}");
        }
        assert!(!ours("192.0.2.1:7412", false));
        assert!(ours("192.0.2.1:7412", true));
    }

    #[test]
    fn an_origin_is_ours_when_the_same_or_listed() {
        let hosts = ["gov.example".to_owned()];
        let ours = |origin| origin_is_ours(&request("localhost:7412", origin), &hosts);
        assert!(ours("http://localhost:7412"));
        assert!(ours("https://gov.example"));
        for origin in ["null", "http://localhost:3000", "https://other.example"] {
            assert!(!ours(origin), "{origin}");
        }
    }
}

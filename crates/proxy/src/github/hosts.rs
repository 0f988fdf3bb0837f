//! The hosts that `gh` may reach through its socket, which carries its requests for all of them.

use http::StatusCode;

use crate::{Route, Upstream, refusal::Refusal};

const PUBLIC_API: &str = "api.github.com";
const PUBLIC_UPLOADS: &str = "uploads.github.com";
/// GitHub serves logins, archives and release assets from these domains.
const DOMAINS: [&str; 2] = ["github.com", "githubusercontent.com"];
/// It keeps workflow logs and artifacts in storage accounts with this name and a number.
const STORAGE: (&str, &str) = ("productionresultssa", ".blob.core.windows.net");

pub struct Hosts {
    api: Route,
    /// Uploads count against the same quota as the API.
    uploads: Option<Route>,
    /// An Enterprise host has tokens and limits of its own. Any other upstream stands in for
    /// github.com.
    is_enterprise: bool,
    logins: Vec<String>,
}

impl Hosts {
    pub fn new(api: Route, logins: Vec<String>) -> Self {
        let upstream = &api.upstream;
        let is_enterprise = !upstream.is_loopback()
            && (api.enterprise_root().is_some() || upstream.host().ends_with(".ghe.com"));
        let uploads = (!is_enterprise).then(|| Upstream::https(PUBLIC_UPLOADS, ""));
        let uploads = uploads.map(|upstream| Route {
            upstream,
            ..api.clone()
        });
        Self {
            api,
            uploads,
            is_enterprise,
            logins,
        }
    }

    /// The route of a host whose calls are governed.
    pub fn route(&self, authority: &str) -> Option<&Route> {
        match authority {
            PUBLIC_API if !self.is_enterprise => Some(&self.api),
            PUBLIC_UPLOADS => self.uploads.as_ref(),
            _ => (self.api.upstream.authority() == authority).then_some(&self.api),
        }
    }

    /// Any other host that `gh` has reason to reach.
    pub fn other(&self, authority: &str) -> Result<Upstream, Refusal> {
        let within = |domain: &str| {
            let subdomain = authority.strip_suffix(domain);
            subdomain.is_some_and(|name| name.is_empty() || name.ends_with('.'))
        };
        let number =
            (authority.strip_prefix(STORAGE.0)).and_then(|rest| rest.strip_suffix(STORAGE.1));
        let known = DOMAINS.into_iter().any(within)
            || self.logins.iter().any(|login| within(login))
            || number.is_some_and(|number| number.parse::<u8>().is_ok());
        let upstream = format!("https://{authority}").parse().ok();
        upstream.filter(|_| known).ok_or_else(|| {
            let reason =
                format!("{authority:?} is not GitHub's, nor a host that gh is logged in to");
            Refusal::new(StatusCode::FORBIDDEN, reason)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Api;

    fn hosts(upstream: &str) -> Hosts {
        let api = Route {
            provider: "github".to_owned(),
            api: Some(Api::GitHub),
            upstream: upstream.parse().unwrap(),
        };
        Hosts::new(api, vec!["code.example".to_owned()])
    }

    #[test]
    fn only_githubs_hosts_and_the_users_logins_are_reached() {
        let hosts = hosts("https://api.github.com");
        assert_eq!(
            hosts.route(PUBLIC_UPLOADS).unwrap().upstream.host(),
            PUBLIC_UPLOADS
        );
        for host in [
            "github.com",
            "objects.githubusercontent.com",
            "productionresultssa12.blob.core.windows.net",
            "code.example",
        ] {
            assert!(hosts.route(host).is_none());
            assert_eq!(
                hosts.other(host).unwrap().to_string(),
                format!("https://{host}")
            );
        }
        for host in [
            "",
            "notgithub.com",
            "github.com.example",
            "github.com:22",
            "localhost",
        ] {
            assert!(
                hosts.route(host).is_none() && hosts.other(host).is_err(),
                "{host}"
            );
        }
    }

    #[test]
    fn an_enterprise_server_never_gets_calls_for_github_com() {
        let hosts = hosts("https://code.example/api/v3");
        assert!(hosts.route("code.example").is_some());
        assert!(hosts.route(PUBLIC_API).is_none());
    }
}

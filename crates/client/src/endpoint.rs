//! The daemon's address, and the TLS settings that go with it.

use std::{fs, path::Path, time::Duration};

use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};

use crate::{Error, connection::root_cause};

/// Also takes a bare `HOST:PORT`, which is how `forepace serve` is given its address.
pub(crate) fn parse_endpoint(text: &str) -> Result<(String, Endpoint), Error> {
    let address = match text.split_once("://") {
        _ if text.starts_with("unix:") => text.to_owned(),
        // Checked first, so that no later message repeats a password.
        _ if text.contains('@') => {
            return Err(Error::Settings(
                "the endpoint must not hold credentials; use FOREPACE_TOKEN".to_owned(),
            ));
        }
        Some((scheme, rest)) => format!("{}://{rest}", scheme.to_ascii_lowercase()),
        None => format!("http://{text}"),
    };
    let usable = |endpoint: &Endpoint| match address.strip_prefix("unix:") {
        Some(path) => !path.trim_start_matches('/').is_empty(),
        None => {
            let uri = endpoint.uri();
            let port_is_valid =
                uri.port().is_some() || uri.host() == uri.authority().map(|all| all.as_str());
            matches!(uri.scheme_str(), Some("http" | "https")) && port_is_valid
        }
    };
    match Endpoint::from_shared(address.clone()).ok().filter(usable) {
        Some(endpoint) => Ok((address, endpoint)),
        None => Err(Error::Settings(format!(
            "the endpoint must be http://HOST:PORT, https://HOST:PORT or unix:PATH, not {text:?}"
        ))),
    }
}

pub(crate) fn with_tls(
    endpoint: Endpoint,
    ca_file: Option<&Path>,
    timeout: Duration,
) -> Result<Endpoint, Error> {
    // A certificate names an IPv6 address without the brackets that a URI puts around it.
    let host = endpoint
        .uri()
        .host()
        .unwrap_or_default()
        .trim_matches(['[', ']']);
    let config = ClientTlsConfig::new().domain_name(host).timeout(timeout);
    let config = match ca_file {
        Some(path) => config.ca_certificate(read_authorities(path)?),
        None => config.with_native_roots(),
    };
    endpoint
        .tls_config(config)
        .map_err(|error| Error::Settings(format!("cannot set up TLS: {}", root_cause(&error))))
}

fn read_authorities(path: &Path) -> Result<Certificate, Error> {
    let fail = |cause: &dyn std::fmt::Display| {
        Error::Settings(format!(
            "cannot read the CA file {}: {cause}",
            path.display()
        ))
    };
    let mut pem = fs::read(path).map_err(|error| fail(&error))?;
    // PEM is ASCII, so this undoes a byte-order mark and UTF-16 alike.
    pem.retain(|&byte| byte != 0 && byte.is_ascii());
    if !String::from_utf8_lossy(&pem).contains("-----BEGIN CERTIFICATE-----") {
        return Err(fail(&"it holds no PEM certificate"));
    }
    Ok(Certificate::from_pem(pem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endpoints_are_read_in_each_form() {
        for (text, address) in [
            ("localhost:7411", "http://localhost:7411"),
            ("HTTPS://[::1]:7411/", "https://[::1]:7411/"),
            ("unix:run/a@b.sock", "unix:run/a@b.sock"),
            ("unix:///run/forepace.sock", "unix:///run/forepace.sock"),
        ] {
            assert_eq!(parse_endpoint(text).unwrap().0, address);
        }
        for text in [
            "",
            "unix:",
            "ftp://localhost",
            "http://",
            "localhost:74110",
            "a b",
        ] {
            assert!(parse_endpoint(text).is_err(), "{text}");
        }
    }

    #[test]
    fn secrets_are_never_printed() {
        let error = parse_endpoint("http://me:hunter2@localhost").unwrap_err();
        let builder = crate::Builder::default().token("hunter2");
        let printed = format!("{error} {builder:?} {:?}", builder.clone().build().unwrap());
        assert!(!printed.contains("hunter2"), "{printed}");
    }
}

//! Loads the daemon's certificate.

use std::sync::Arc;

use anyhow::{Context, anyhow};
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tokio_rustls::TlsAcceptor;

use super::settings::TlsSettings;
use crate::text::read_text_within;

const MAX_PEM_BYTES: u64 = 1 << 20;

pub(super) fn acceptor(settings: &TlsSettings) -> anyhow::Result<TlsAcceptor> {
    let TlsSettings {
        cert_file,
        key_file,
    } = settings;
    // The parser's own errors are dropped, since they can quote a line of the key.
    let text = read_text_within(cert_file, MAX_PEM_BYTES).context("access.tls.cert_file")?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    let chain = (chain.ok().filter(|chain| !chain.is_empty()))
        .ok_or_else(|| anyhow!("access.tls.cert_file: {cert_file:?} has no PEM certificate"))?;
    let text = read_text_within(key_file, MAX_PEM_BYTES).context("access.tls.key_file")?;
    let key = PrivateKeyDer::from_pem_slice(text.as_bytes())
        .map_err(|_| anyhow!("access.tls.key_file: {key_file:?} has no unencrypted PEM key"))?;

    #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .context("access.tls: the key and the certificate cannot be used together")?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

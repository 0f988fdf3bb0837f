//! A connection to one Redis or to a cluster, made again whenever it fails.

use std::time::Duration;

use redis::{
    Client, ConnectionLike, IntoConnectionInfo, RedisResult, TlsCertificates,
    cluster::{ClusterClient, ClusterConfig},
};

/// Where Redis is. It has no `Debug`, since it holds secrets.
#[derive(Clone)]
pub struct Target {
    pub url: String,
    /// In place of any in the URL.
    pub password: Option<String>,
    /// PEM certificates to trust in place of the system's.
    pub authorities: Option<Vec<u8>>,
    /// The URL is one node of a Redis Cluster.
    pub cluster: bool,
    /// For connecting, and for each reply.
    pub timeout: Duration,
}

impl Target {
    pub fn new(url: String) -> Self {
        Self {
            url,
            password: None,
            authorities: None,
            cluster: false,
            timeout: Duration::from_secs(1),
        }
    }
}

enum Dialer {
    Single(Box<Client>),
    Cluster(Box<ClusterClient>),
}

pub(crate) struct Connection {
    dialer: Dialer,
    timeout: Duration,
    open: Option<Box<dyn ConnectionLike + Send>>,
}

impl Connection {
    pub fn new(target: &Target) -> RedisResult<Self> {
        #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut info = target.url.as_str().into_connection_info()?;
        if let Some(password) = &target.password {
            let settings = info.redis_settings().clone().set_password(password);
            info = info.set_redis_settings(settings);
        }
        let certificates = target.authorities.clone().map(|pem| TlsCertificates {
            client_tls: None,
            root_cert: Some(pem),
        });
        let dialer = match (target.cluster, certificates) {
            (false, None) => Dialer::Single(Client::open(info)?.into()),
            (false, Some(certificates)) => {
                Dialer::Single(Client::build_with_tls(info, certificates)?.into())
            }
            (true, certificates) => {
                // The engine does the waiting and retrying; these few follow a slot that has moved.
                let mut builder = ClusterClient::builder([info])
                    .retries(2)
                    .max_retry_wait(100)
                    .min_retry_wait(10);
                if let Some(certificates) = certificates {
                    builder = builder.certs(certificates);
                }
                Dialer::Cluster(builder.build()?.into())
            }
        };
        Ok(Self {
            dialer,
            timeout: target.timeout,
            open: None,
        })
    }

    pub fn with<T>(
        &mut self,
        call: impl FnOnce(&mut dyn ConnectionLike) -> RedisResult<T>,
    ) -> RedisResult<T> {
        // After a failure it is not put back: a late reply would be taken for the next call's.
        let mut connection = self.open.take().map_or_else(|| self.dial(), Ok)?;
        let result = call(connection.as_mut())?;
        self.open = Some(connection);
        Ok(result)
    }

    fn dial(&self) -> RedisResult<Box<dyn ConnectionLike + Send>> {
        Ok(match &self.dialer {
            Dialer::Single(client) => {
                let connection = client.get_connection_with_timeout(self.timeout)?;
                connection.set_read_timeout(Some(self.timeout))?;
                connection.set_write_timeout(Some(self.timeout))?;
                Box::new(connection)
            }
            Dialer::Cluster(client) => {
                let config = ClusterConfig::new()
                    .set_connection_timeout(self.timeout)
                    .set_response_timeout(self.timeout);
                Box::new(client.get_connection_with_config(config)?)
            }
        })
    }
}

//! A connection to one Redis or to a cluster, made again whenever it fails.

use std::time::{Duration, Instant};

use redis::{
    Client, ConnectionAddr, ConnectionInfo, ConnectionLike, IntoConnectionInfo, RedisResult,
    TlsCertificates, Value,
    cluster::{ClusterClient, ClusterConfig},
};

const LIST_NODES_EVERY: Duration = Duration::from_secs(10);

/// Where Redis is. It has no `Debug`, since it holds secrets.
#[derive(Clone)]
pub struct Target {
    pub url: String,
    /// Of more nodes of a cluster.
    pub other_urls: Vec<String>,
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
            other_urls: Vec::new(),
            password: None,
            authorities: None,
            cluster: false,
            timeout: Duration::from_secs(1),
        }
    }
}

enum Dialer {
    Single(Box<Client>),
    Cluster(Cluster),
}

/// Any node will do to find the others by, so every one that has been heard of is kept.
struct Cluster {
    configured: Vec<ConnectionInfo>,
    /// As the cluster last listed them, with the replicas.
    listed: Vec<(String, u16)>,
    listed_at: Option<Instant>,
    certificates: Option<TlsCertificates>,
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
        let info = |url: &String| {
            let mut info = url.as_str().into_connection_info()?;
            if let Some(password) = &target.password {
                let settings = info.redis_settings().clone().set_password(password);
                info = info.set_redis_settings(settings);
            }
            RedisResult::Ok(info)
        };
        let certificates = target.authorities.clone().map(|pem| TlsCertificates {
            client_tls: None,
            root_cert: Some(pem),
        });
        let dialer = match (target.cluster, certificates) {
            (false, None) => Dialer::Single(Client::open(info(&target.url)?)?.into()),
            (false, Some(certificates)) => {
                Dialer::Single(Client::build_with_tls(info(&target.url)?, certificates)?.into())
            }
            (true, certificates) => {
                let urls = [&target.url].into_iter().chain(&target.other_urls);
                let cluster = Cluster {
                    configured: urls.map(info).collect::<RedisResult<_>>()?,
                    listed: Vec::new(),
                    listed_at: None,
                    certificates,
                };
                cluster.client()?;
                Dialer::Cluster(cluster)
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
        let sound = match &mut self.dialer {
            Dialer::Cluster(cluster) => cluster.list_nodes(connection.as_mut()).is_ok(),
            Dialer::Single(_) => true,
        };
        self.open = sound.then_some(connection);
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
            Dialer::Cluster(cluster) => {
                let config = ClusterConfig::new()
                    .set_connection_timeout(self.timeout)
                    .set_response_timeout(self.timeout);
                Box::new(cluster.client()?.get_connection_with_config(config)?)
            }
        })
    }
}

impl Cluster {
    fn client(&self) -> RedisResult<ClusterClient> {
        let listed = self.listed.iter().filter_map(|node| {
            // A listed node is reached in the same way as the first that was configured.
            let model = self.configured.first()?.clone();
            let mut address = model.addr().clone();
            if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
                &mut address
            {
                (*host, *port) = node.clone();
            }
            Some(model.set_addr(address))
        });
        // The engine does the waiting and retrying; these few follow a slot that has moved.
        let mut builder = ClusterClient::builder(listed.chain(self.configured.clone()))
            .retries(2)
            .max_retry_wait(100)
            .min_retry_wait(10);
        if let Some(certificates) = &self.certificates {
            builder = builder.certs(certificates.clone());
        }
        builder.build()
    }

    fn list_nodes(&mut self, connection: &mut dyn ConnectionLike) -> RedisResult<()> {
        if (self.listed_at).is_some_and(|at| at.elapsed() < LIST_NODES_EVERY) {
            return Ok(());
        }
        self.listed_at = Some(Instant::now());
        // Each range is its first slot, its last, and then its nodes.
        let ranges: Vec<Vec<Value>> = redis::cmd("CLUSTER").arg("SLOTS").query(connection)?;
        let nodes = ranges.iter().flat_map(|range| range.iter().skip(2));
        let nodes = nodes.filter_map(|node| match node.as_sequence()? {
            [Value::BulkString(host), Value::Int(port), ..] if !host.is_empty() => Some((
                String::from_utf8(host.clone()).ok()?,
                (*port).try_into().ok()?,
            )),
            _ => None,
        });
        self.listed = nodes.collect();
        self.listed.sort_unstable();
        self.listed.dedup();
        Ok(())
    }
}

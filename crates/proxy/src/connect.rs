//! Connections to upstreams: directly or through the environment's proxy, with or without TLS.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{Request, Response, Uri, header::PROXY_AUTHORIZATION, uri::Scheme};
use hyper::{
    body::Incoming,
    rt::{Read, ReadBufCursor, Write},
};
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::{
    client::{
        legacy::{
            self,
            connect::{Connected, Connection, HttpConnector, proxy::Tunnel},
        },
        proxy::matcher::{Intercept, Matcher},
    },
    rt::{TokioExecutor, TokioIo, TokioTimer},
};
use rustls::{ClientConfig, RootCertStore};
use tokio::{net::TcpStream, time::timeout};
use tower_service::Service;

use crate::{
    Body,
    limits::{CONNECT_TIMEOUT, MAX_HEAD_BYTES},
    upstream::is_loopback,
};

type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Shorter than providers keep a connection, so that no call is sent on one that is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
/// Keeps a NAT's entry alive while a model thinks, and finds a peer that has vanished.
const TCP_KEEPALIVE: Duration = Duration::from_secs(30);

/// Speaks HTTP/1.1 only: a cap on HTTP/2 streams would make calls queue behind long ones. It adds
/// no header but `Host`, follows no redirect, and never repeats a request that it has begun to send.
pub struct Upstreams {
    client: legacy::Client<HttpsConnector<Dialer>, Body>,
    proxies: Arc<Matcher>,
}

impl Upstreams {
    pub fn from_env() -> Result<Self, rustls::Error> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
        let cryptography = Arc::new(rustls::crypto::ring::default_provider());
        let tls = ClientConfig::builder_with_provider(cryptography)
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let tls = Arc::new(tls);

        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(TCP_KEEPALIVE));
        let proxies = Arc::new(Matcher::from_env());
        let dialer = Dialer {
            to_proxy: (tcp.clone(), tls.clone()).into(),
            tcp,
            proxies: proxies.clone(),
        };
        let client = legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .http1_max_buf_size(MAX_HEAD_BYTES)
            .build((dialer, tls).into());
        Ok(Self { client, proxies })
    }

    /// Dropping the future or the reply's body closes the connection, which cancels the call.
    pub async fn send(
        &self,
        mut request: Request<Body>,
    ) -> Result<Response<Incoming>, legacy::Error> {
        if is_plain(request.uri())
            && let Some(proxy) = proxy_for(&self.proxies, request.uri())
            && let Some(login) = proxy.basic_auth()
        {
            (request.headers_mut()).insert(PROXY_AUTHORIZATION, login.clone());
        }
        self.client.request(request).await
    }
}

fn is_plain(uri: &Uri) -> bool {
    uri.scheme() == Some(&Scheme::HTTP)
}

/// Plain HTTP to this machine never goes through a proxy, which would see its key in clear.
fn proxy_for(proxies: &Matcher, uri: &Uri) -> Option<Intercept> {
    let stays_here = is_plain(uri) && uri.host().is_some_and(is_loopback);
    (!stays_here).then(|| proxies.intercept(uri))?
}

#[derive(Clone)]
struct Dialer {
    tcp: HttpConnector,
    to_proxy: HttpsConnector<HttpConnector>,
    proxies: Arc<Matcher>,
}

impl Dialer {
    async fn dial(mut self, target: Uri) -> Result<Stream, BoxError> {
        let proxy = proxy_for(&self.proxies, &target);
        let forwarded = proxy.is_some() && is_plain(&target);
        let io = match proxy {
            None => MaybeHttpsStream::Http(self.tcp.call(target).await?),
            Some(proxy) if forwarded => self.to_proxy.call(proxy.uri().clone()).await?,
            Some(proxy) => {
                let mut tunnel = Tunnel::new(proxy.uri().clone(), self.to_proxy);
                if let Some(login) = proxy.basic_auth() {
                    tunnel = tunnel.with_auth(login.clone());
                }
                tunnel.call(target).await?
            }
        };
        let io = Box::new(io);
        Ok(Stream { io, forwarded })
    }
}

impl Service<Uri> for Dialer {
    type Response = Stream;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Stream, BoxError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        let dialing = self.clone().dial(target);
        Box::pin(async { timeout(CONNECT_TIMEOUT, dialing).await? })
    }
}

struct Stream {
    io: Box<MaybeHttpsStream<TokioIo<TcpStream>>>,
    /// The peer is a proxy that reads each request, and so needs its whole URL.
    forwarded: bool,
}

impl Connection for Stream {
    fn connected(&self) -> Connected {
        Connected::new().proxy(self.forwarded)
    }
}

impl Read for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: ReadBufCursor,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(context, buffer)
    }
}

impl Write for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}

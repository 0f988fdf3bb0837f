//! Accepts connections, and serves HTTP/1.1 on each.

use std::{
    convert::Infallible,
    future::poll_fn,
    io,
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket},
    sync::Semaphore,
    time::sleep,
};

use crate::{
    Access, Proxy, Route,
    github::Hosts,
    limits::{MAX_CONNECTIONS, MAX_HEAD_BYTES, READ_TIMEOUT},
};

/// Where a listener sends its requests.
pub enum Entrance {
    /// A base URL for one provider.
    Tcp(Route, Access),
    /// The socket to which `gh` sends its requests for every host.
    Gh(Hosts),
}

/// A listener with room for a burst of connections.
pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    // Accepted connections inherit this, so that a small event is sent at once.
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    socket.listen(MAX_CONNECTIONS as u32)
}

/// Ends when the proxy begins to shut down.
pub async fn accept<S, A>(
    proxy: Arc<Proxy>,
    entrance: Entrance,
    mut poll_accept: impl FnMut(&mut Context) -> Poll<io::Result<(S, A)>>,
) where
    S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
{
    let entrance = Arc::new(entrance);
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let accepting = async {
        while let Ok(place) = places.clone().acquire_owned().await {
            let Ok((stream, _)) = poll_fn(&mut poll_accept).await else {
                // Most likely no file descriptor is free, which retrying at once will not cure.
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let (owner, entrance) = (proxy.clone(), entrance.clone());
            proxy.connections.spawn(async move {
                serve(&owner, &entrance, stream).await;
                drop(place);
            });
        }
    };
    proxy.closing.run_until_cancelled(accepting).await;
}

/// When the client disconnects, hyper drops the request's future or its reply's body. That is what
/// takes a held call out of the daemon's queue, and what cancels a call upstream.
async fn serve(
    proxy: &Arc<Proxy>,
    entrance: &Entrance,
    stream: impl AsyncRead + AsyncWrite + Unpin,
) {
    // Boxed, so that an open stream does not keep the memory that its hold needed.
    let service = service_fn(|request| {
        Box::pin(async { Ok::<_, Infallible>(proxy.answer(entrance, request).await) })
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(READ_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service)
    );
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = proxy.closing.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    proxy.closed.run_until_cancelled(connection).await;
}

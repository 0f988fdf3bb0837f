//! Accepts connections and serves requests on each, for gRPC and HTTP alike.

use std::{
    convert::Infallible,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::Context;
use axum::{body::Body, extract::Request};
use hyper::{body::Incoming, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::conn::auto::Builder,
};
use tokio::time::{sleep, timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    access::{Address, Connection, Socket},
    guard::Guard,
    limits::{MAX_CONNECTIONS, MAX_STREAMS_PER_CONNECTION, REQUEST_TIMEOUT},
    streams::Streams,
};

/// How long a connection that is being closed has to take its last answers.
const GRACE: Duration = Duration::from_secs(2);
/// A peer that has vanished still holds its places in the queue, until a ping finds it out.
const PING_EVERY: Duration = Duration::from_secs(60);

pub struct Listener {
    socket: Socket,
    /// As bound, with the port that the system chose for port 0.
    pub address: Address,
}

impl Listener {
    pub async fn bind(address: &Address) -> anyhow::Result<Self> {
        let socket = Socket::bind(address).await;
        let socket = socket.with_context(|| format!("cannot listen on {address}"))?;
        Ok(Self {
            address: socket.address()?,
            socket,
        })
    }

    /// Serves until `stop`, and then until the connections have closed.
    pub async fn serve(self, guard: Arc<Guard>, stop: CancellationToken) {
        let connections = TaskTracker::new();
        while let Some(accepted) = stop.run_until_cancelled(self.socket.accept()).await {
            match accepted {
                Ok(_) if connections.len() >= MAX_CONNECTIONS => {}
                Ok(connection) => {
                    connections.spawn(serve_connection(
                        connection,
                        guard.clone(),
                        stop.child_token(),
                    ));
                }
                Err(error) => {
                    // Most likely no file descriptor is free, which retrying at once will not cure.
                    tracing::warn!("cannot accept a connection on {}: {error}", self.address);
                    sleep(Duration::from_millis(250)).await;
                }
            }
        }
        drop(self.socket);
        connections.close();
        connections.wait().await;
    }
}

async fn serve_connection(connection: Connection, guard: Arc<Guard>, stop: CancellationToken) {
    let stream = match stop
        .run_until_cancelled(connection.open(&guard.access))
        .await
    {
        Some(Ok(stream)) => stream,
        Some(Err(error)) => return tracing::debug!("a connection failed to open: {error}"),
        None => return,
    };
    let used = Arc::new(AtomicBool::new(false));
    let service = service_fn({
        let (guard, used) = (guard.clone(), used.clone());
        move |request: Request<Incoming>| {
            used.store(true, Ordering::Relaxed);
            let guard = guard.clone();
            async move { Ok::<_, Infallible>(guard.pass(request.map(Body::new)).await) }
        }
    });
    let unused = async {
        sleep(REQUEST_TIMEOUT).await;
        if used.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    };

    let streams = Streams::default();
    let builder = protocols(streams.clone());
    let serve = async {
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            _ = &mut connection => return,
            () = stop.cancelled() => {}
            () = unused => {}
        }
        connection.as_mut().graceful_shutdown();
        let _ = timeout(GRACE, connection).await;
    };
    streams.drive(serve).await;
}

fn protocols(streams: Streams) -> Builder<Streams> {
    let mut builder = Builder::new(streams);
    (builder.http1().timer(TokioTimer::new())).header_read_timeout(REQUEST_TIMEOUT);
    (builder.http2().timer(TokioTimer::new()))
        .auto_date_header(false)
        .keep_alive_interval(PING_EVERY)
        .keep_alive_timeout(PING_EVERY)
        .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION)
        // A client that times out a whole batch of asks at once must keep its connection.
        .max_pending_accept_reset_streams(MAX_STREAMS_PER_CONNECTION as usize);
    builder
}

//! Starts the daemon's parts in order, and stops them in order.

use std::sync::mpsc;

use anyhow::Context;
use forepace_log::Log;
use futures_util::future::BoxFuture;
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio_util::sync::CancellationToken;

use crate::{
    config::{ConfigSource, Reloader},
    grpc, http,
    listen::{Address, Listener},
    service::Service,
    writer::{self, Handle},
};

/// A running daemon.
pub struct Daemon {
    /// The gRPC address, as bound.
    pub grpc: Address,
    /// The HTTP address, as bound.
    pub http: Address,
    writer: Handle,
    reload: mpsc::Sender<()>,
    stop: CancellationToken,
}

/// Ends when the daemon has stopped, or has found that it cannot open its log.
pub type Stopped = BoxFuture<'static, anyhow::Result<()>>;

impl Daemon {
    /// Returns once it is listening. The log is replayed after that, so that probes are answered
    /// meanwhile and early calls can wait.
    pub async fn start(source: ConfigSource) -> anyhow::Result<(Self, Stopped)> {
        raise_file_limit();
        let reloader = Reloader::load(source)?;
        let config = reloader.subscribe().borrow().clone();
        let log = Log::lock(&config.data_dir()?)?;
        let grpc_listener = Listener::bind(&config.shell.server.grpc).await?;
        let http_listener = Listener::bind(&config.shell.server.http).await?;

        let (writer, finished) = writer::spawn(log.clone(), reloader.subscribe(), Box::new(()))?;
        let stop = CancellationToken::new();
        let daemon = Self {
            grpc: grpc_listener.address.clone(),
            http: http_listener.address.clone(),
            writer: writer.clone(),
            reload: reloader.spawn(writer.clone())?,
            stop: stop.clone(),
        };
        let service = Service::new(writer, log, stop.clone());
        let tasks = vec![
            tokio::spawn(grpc_listener.serve(grpc::router(&service).await?, stop.clone())),
            tokio::spawn(http_listener.serve(http::router(&service), stop.clone())),
        ];

        let stopped = async move {
            let outcome = finished.await;
            stop.cancel();
            for task in tasks {
                task.await?;
            }
            outcome.context("the writer crashed")?
        };
        Ok((daemon, Box::pin(stopped)))
    }

    /// Waits for the replay. If this is false, [`Stopped`] says why.
    pub async fn ready(&self) -> bool {
        self.writer.started().await.is_ok()
    }

    pub fn reload(&self) {
        let _ = self.reload.send(());
    }

    /// Begins to stop: the waiters are answered, the log is flushed, and the connections close.
    pub fn stop(&self) {
        self.writer.stop();
        self.stop.cancel();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The usual soft limit of 1,024 is below the number of connections that are allowed.
fn raise_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}

//! Starts the daemon's parts in order, and stops them in order.

use std::sync::{Arc, mpsc};

use anyhow::Context;
use futures_util::future::BoxFuture;
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio_util::sync::CancellationToken;

use crate::{
    access::Access,
    config::ConfigSource,
    grpc,
    guard::{Guard, Protocol},
    http,
    listen::Listener,
    notify, page, pollers,
    reload::Reloader,
    routes::Routes,
    service::Service,
    storage,
    telemetry::Telemetry,
    writer::{self, Handle},
};

/// A running daemon.
pub struct Daemon {
    /// The gRPC address, as bound.
    pub grpc: String,
    /// The HTTP address, as bound.
    pub http: String,
    writer: Handle,
    reload: mpsc::Sender<()>,
    stop: CancellationToken,
}

/// Ends when the daemon has stopped, or has found that it cannot open its log.
pub type Stopped = BoxFuture<'static, anyhow::Result<()>>;

impl Daemon {
    /// Returns once it is listening. The log is replayed after that, so that probes are answered
    /// meanwhile and early calls can wait.
    ///
    /// An `async fn` is compiled where it is awaited. The box keeps the whole network stack in this
    /// crate, which is optimised, and out of the binary's, which is not.
    pub fn start(source: ConfigSource) -> BoxFuture<'static, anyhow::Result<(Self, Stopped)>> {
        Box::pin(Self::listen(source))
    }

    async fn listen(source: ConfigSource) -> anyhow::Result<(Self, Stopped)> {
        raise_file_limit();
        let reloader = Reloader::load(source)?;
        let config = reloader.subscribe().borrow().clone();
        let access = Arc::new(Access::new(&config.shell.access)?);
        let telemetry = Arc::new(Telemetry::new()?);
        let log = storage::lock(&config.data_dir()?)?;
        let grpc_listener = Listener::bind(&config.shell.server.grpc).await?;
        let http_listener = Listener::bind(&config.shell.server.http).await?;

        let (writer, finished) =
            writer::spawn(log.clone(), reloader.subscribe(), telemetry.clone())?;
        let stop = CancellationToken::new();
        let service = Service::new(writer.clone(), log.clone(), telemetry.clone(), stop.clone());
        telemetry.observe(service.status_source(reloader.subscribe()));
        let polling = pollers::supervise(reloader.subscribe(), writer.clone());
        tokio::spawn(stop.clone().run_until_cancelled_owned(polling));
        let notifying = notify::supervise(reloader.subscribe(), writer.clone(), log.path().into());
        tokio::spawn(stop.clone().run_until_cancelled_owned(notifying));
        let daemon = Self {
            grpc: grpc_listener.address.to_string(),
            http: http_listener.address.to_string(),
            writer: writer.clone(),
            reload: reloader.spawn(writer.clone(), access.clone(), telemetry.clone())?,
            stop: stop.clone(),
        };
        let http_routes = http::router(&service)
            .merge(telemetry.routes())
            .merge(page::routes());
        let (governor, other_services) = grpc::services(&service).await?;
        let sides = [
            (
                grpc_listener,
                Protocol::Grpc,
                Routes::new(Some(governor), other_services),
            ),
            (
                http_listener,
                Protocol::Http,
                Routes::new(None, http_routes),
            ),
        ];
        let tasks = Vec::from(sides.map(|(listener, protocol, routes)| {
            let address = listener.address.clone();
            if !address.is_local() && config.shell.access.tls.is_none() {
                tracing::warn!("tokens reach {address} unencrypted, since access.tls is not set");
            }
            let guard = Guard {
                access: access.clone(),
                telemetry: telemetry.clone(),
                protocol,
                address,
                routes,
            };
            tokio::spawn(listener.serve(Arc::new(guard), stop.clone()))
        }));

        let stopped = async move {
            let outcome = finished.await;
            stop.cancel();
            for task in tasks {
                task.await?;
            }
            tokio::task::spawn_blocking(move || {
                telemetry.shut_down();
                // If it fails, the next start takes this stop for a crash, which loses nothing.
                let _ = log.close();
            })
            .await?;
            // Kept until now, for the last metrics to be read from.
            drop(service);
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

    /// Begins to stop: the waiters are answered, the log is flushed, and only then, however slow
    /// the disk, do the connections close.
    pub fn stop(&self) {
        self.writer.stop();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.writer.stop();
        self.stop.cancel();
    }
}

/// The usual soft limit of 1,024 is below the number of connections that are allowed.
fn raise_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}

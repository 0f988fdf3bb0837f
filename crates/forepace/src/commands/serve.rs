//! `forepace serve`: run the daemon.

use std::{io::Write, path::PathBuf, process::ExitCode, thread};

use forepace_server::{ConfigSource, Daemon, Flags, LogFormat, init_logs};
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};

/// One writer decides everything, and this many threads are enough to keep it busy.
const MAX_NETWORK_THREADS: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    place: Place,
    /// Where to listen for gRPC, as IP:PORT or unix:PATH; port 0 picks a free one [default: 127.0.0.1:7411]
    #[arg(long, value_name = "ADDR", env = "FOREPACE_GRPC")]
    grpc: Option<String>,
    /// Where to listen for HTTP [default: 127.0.0.1:7412]
    #[arg(long, value_name = "ADDR", env = "FOREPACE_HTTP")]
    http: Option<String>,
    /// How to write log lines on standard error: text or json
    #[arg(
        long,
        value_name = "FORMAT",
        env = "FOREPACE_LOG_FORMAT",
        default_value = "text"
    )]
    log_format: LogFormat,
}

/// The flags that say where a daemon's files are.
#[derive(clap::Args)]
pub struct Place {
    /// The config file
    #[arg(long, short, value_name = "FILE", env = "FOREPACE_CONFIG")]
    config: Option<PathBuf>,
    /// Where the log is kept [default: ~/.local/state/forepace]
    #[arg(long, value_name = "DIR", env = "FOREPACE_DATA_DIR")]
    data_dir: Option<PathBuf>,
}

impl Place {
    /// The config is not read when the flag is given, so that a broken one cannot block a backup.
    pub fn data_dir(self) -> anyhow::Result<PathBuf> {
        match self.data_dir {
            Some(path) => Ok(path),
            None => ConfigSource {
                file: self.config,
                ..ConfigSource::default()
            }
            .load()?
            .data_dir(),
        }
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    init_logs(args.log_format);
    let source = ConfigSource {
        file: args.place.config,
        ignore_variables: false,
        flags: Flags {
            data_dir: args.place.data_dir,
            grpc: args.grpc,
            http: args.http,
        },
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        // The writer needs a core of its own.
        .worker_threads((cores - 1).clamp(1, MAX_NETWORK_THREADS))
        .enable_all()
        .build()?;
    runtime.block_on(serve(source))?;
    Ok(ExitCode::SUCCESS)
}

async fn serve(source: ConfigSource) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    // Once this is caught, a limit on file size fails the write instead of killing the process.
    drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?);

    let (daemon, mut stopped) = Daemon::start(source).await?;
    let mut starting = true;
    loop {
        tokio::select! {
            outcome = &mut stopped => return outcome,
            ready = daemon.ready(), if starting => {
                starting = false;
                if ready {
                    announce(&daemon);
                }
            }
            _ = hangup.recv() => daemon.reload(),
            _ = terminate.recv() => daemon.stop(),
            _ = interrupt.recv() => daemon.stop(),
        }
    }
}

/// Not through `output`, because the daemon must go on even if nobody reads this.
fn announce(daemon: &Daemon) {
    let (grpc, http) = (&daemon.grpc, &daemon.http);
    let _ = writeln!(
        std::io::stdout(),
        "forepace is ready: grpc={grpc} http={http}"
    );
}

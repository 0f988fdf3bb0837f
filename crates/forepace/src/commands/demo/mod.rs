//! `forepace demo`: an urgent caller beside a batch, with and without a daemon.

mod api;
mod daemon;
mod scores;
mod view;
mod workload;

use std::{io, process::ExitCode, time::Duration};

use forepace_client::Builder;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::mpsc,
    time::{Instant, MissedTickBehavior, interval},
};

use self::{
    api::Limit,
    daemon::Daemon,
    scores::Scores,
    workload::{Side, Workload},
};
use crate::{
    connect::block_on,
    exit, flags,
    output::{self, Screen},
};

const POOL: &str = "demo/requests";
/// A run lasts for this many of the API's windows.
const WINDOWS: u32 = 5;
/// The limit grows with the window, so that the callers' rates are the same in a run of any length.
const ALLOWED_PER_SECOND: f64 = 20.0;
const FRAME_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// How long it runs, from 3s to 10m
    #[arg(long, default_value = "60s", value_parser = length)]
    duration: Duration,
    /// Print only the final figures, as JSON
    #[arg(long)]
    json: bool,
}

fn length(text: &str) -> Result<Duration, String> {
    match flags::duration(text)? {
        duration if (3.0..=600.0).contains(&duration.as_secs_f64()) => Ok(duration),
        _ => Err("it must be from 3s to 10m".to_owned()),
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let window = args.duration / WINDOWS;
    let calls = (window.as_secs_f64() * ALLOWED_PER_SECOND) as u32;
    let limit = Limit { calls, window };
    block_on(async {
        // Caught, so that the daemon's temporary directory is removed.
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let signalled =
            |kind: SignalKind| Ok(ExitCode::from(exit::SIGNALLED + kind.as_raw_value() as u8));
        let daemon = Daemon::start(limit).await?;
        let result = tokio::select! {
            result = show(&daemon, limit, args.json) => result.map(|()| ExitCode::SUCCESS),
            _ = interrupt.recv() => signalled(SignalKind::interrupt()),
            _ = terminate.recv() => signalled(SignalKind::terminate()),
        };
        daemon.stop().await?;
        result
    })
}

async fn show(daemon: &Daemon, limit: Limit, json: bool) -> anyhow::Result<()> {
    if json {
        return Ok(output::json(&play(daemon, limit, |_| Ok(())).await?)?);
    }
    output::line(view::introduction(limit, &daemon.page()))?;
    let scores = if Screen::is_live() {
        let mut screen = Screen::default();
        play(daemon, limit, |scores| {
            screen.draw(&view::frame(scores, limit))
        })
        .await?
    } else {
        let mut printed = 0;
        let scores = play(daemon, limit, |scores| {
            let from = std::mem::replace(&mut printed, scores.comments.len());
            let new = scores.comments.iter().skip(from);
            new.flat_map(view::comment).try_for_each(output::line)
        });
        let scores = scores.await?;
        output::line(format_args!("\n{}", view::scoreboard(&scores, limit)))?;
        scores
    };
    Ok(output::line(view::conclusion(&scores))?)
}

/// Runs both sides to the end, calling `draw` at every frame and once more with the final figures.
async fn play(
    daemon: &Daemon,
    limit: Limit,
    mut draw: impl FnMut(&Scores) -> io::Result<()>,
) -> anyhow::Result<Scores> {
    let client = Builder::default().endpoint(daemon.endpoint()).build()?;
    let (sender, mut receiver) = mpsc::channel(1024);
    let direct = Workload::new(Side::Direct, limit, client.clone(), sender.clone()).await?;
    let governed = Workload::new(Side::Governed, limit, client, sender).await?;
    let start = Instant::now();
    let watch = async {
        let mut scores = Scores::default();
        let mut frames = interval(FRAME_INTERVAL);
        frames.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                progress = receiver.recv() => match progress {
                    Some(progress) => scores.add(progress, start.elapsed()),
                    None => break,
                },
                _ = frames.tick() => draw(&scores)?,
            }
        }
        draw(&scores)?;
        Ok(scores)
    };
    Ok(tokio::try_join!(direct.run(), governed.run(), watch)?.2)
}

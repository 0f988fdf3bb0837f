mod agents;
mod api;
mod daemon;
mod story;
mod view;

use std::{process::ExitCode, time::Duration};

use forepace_client::{Builder, Client};
use forepace_proto::ListPoolsRequest;
use futures_util::future::try_join_all;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::mpsc,
    time::{Instant, MissedTickBehavior, interval},
};

use self::{
    agents::{AGENTS, Call, Workload},
    api::Limit,
    daemon::Daemon,
    story::Story,
};
use crate::{
    connect::block_on,
    exit, flags,
    output::{self, Screen},
};

const POOL: &str = "demo/requests";
/// The limit grows with the run, so that a run of any length tells the same story.
const ALLOWED_PER_SECOND: f64 = 20.0;
const FRAME_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// How long it runs, from 3s to 10m: one window of the API's limit
    #[arg(long, default_value = "60s", value_parser = length)]
    duration: Duration,
    /// Print only the final counts, as JSON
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
    let limit = Limit {
        calls: (args.duration.as_secs_f64() * ALLOWED_PER_SECOND) as u32,
        window: args.duration,
    };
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
    let client = Builder::default().endpoint(daemon.endpoint()).build()?;
    let workload = Workload::new(limit, client.clone()).await?;
    if json {
        let story = play(&workload, &client, |_, _| Ok(())).await?;
        return Ok(output::json(&story)?);
    }
    output::line(view::introduction(limit, &daemon.page()))?;
    let story = if Screen::is_live() {
        let mut screen = Screen::default();
        play(&workload, &client, |story, now| {
            screen.draw(&view::frame(story, limit, now))
        })
        .await?
    } else {
        let mut told = 0;
        let story = play(&workload, &client, |story, _| {
            let untold = story
                .moments
                .iter()
                .skip(std::mem::replace(&mut told, story.moments.len()));
            untold.flat_map(view::moment).try_for_each(output::line)
        });
        let story = story.await?;
        output::line(format_args!("\n{}", view::scoreboard(&story, limit)))?;
        story
    };
    Ok(output::line(view::conclusion(&story))?)
}

/// Runs the agents to the end, calling `draw` at every frame and once more with the final counts.
async fn play(
    workload: &Workload,
    client: &Client,
    mut draw: impl FnMut(&Story, Duration) -> std::io::Result<()>,
) -> anyhow::Result<Story> {
    let start = Instant::now();
    let (sender, mut calls) = mpsc::channel::<Call>(1024);
    let agents = try_join_all(
        AGENTS
            .iter()
            .map(move |agent| workload.run(agent, start, sender.clone())),
    );
    let watch = async {
        let mut story = Story::default();
        let mut frames = interval(FRAME_INTERVAL);
        frames.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                call = calls.recv() => match call {
                    Some(call) => story.count(call, start.elapsed()),
                    None => break,
                },
                _ = frames.tick() => {
                    let request = ListPoolsRequest { pool_id: POOL.to_owned(), ..Default::default() };
                    let pool = client.list_pools(request).await?.pools.pop();
                    story.observe(pool.unwrap_or_default(), start.elapsed());
                    draw(&story, start.elapsed())?;
                }
            }
        }
        draw(&story, start.elapsed())?;
        Ok(story)
    };
    Ok(tokio::try_join!(agents, watch)?.1)
}

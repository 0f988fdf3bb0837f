use std::{cmp::Reverse, process::ExitCode, time::Duration};

use console::style;
use forepace_client::Error;
use forepace_engine::describe_pause;
use forepace_proto::{Fleet, Intervention, Pool, ProviderTrouble, State};

use crate::{
    budgets,
    connect::{Connect, block_on},
    flags,
    outlook::{self, Status},
    output::{self, Screen, counted, gauge, percent, plain, state_style, wrap},
};

const GAUGE_CELLS: usize = 20;
const INDENT: usize = 12;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);
const NO_POOLS: &str = "No pools yet. Declare one in the config, or ask about a known provider's:\n\n  forepace ask github/core=1";

#[derive(clap::Args)]
pub struct Args {
    /// Only this pool or provider, or the pools that fit a pattern such as '*/tokens'
    #[arg(value_name = "PATTERN")]
    pool: Option<String>,
    /// Keep it up to date until interrupted
    #[arg(short, long)]
    watch: bool,
    /// The time between updates
    #[arg(long, value_name = "DURATION", default_value = "1s", requires = "watch", value_parser = flags::duration)]
    interval: Duration,
    /// How many identities to show for each pool and budget; 0 is all
    #[arg(long, value_name = "COUNT", default_value_t = 5)]
    top: u32,
    /// Print JSON: with --watch, one line for each update
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.connect.client()?;
    let fetch = || Status::fetch(&client, args.pool.as_deref().unwrap_or_default(), args.top);
    block_on(async {
        // With no daemon at the start, even a watch fails: the address is probably wrong.
        let mut latest = Ok(fetch().await?);
        let mut screen = Screen::default();
        loop {
            match latest {
                Ok(status) if args.json => output::json(&status)?,
                Ok(mut status) if args.watch => {
                    // What does not fit the screen is cut off, so the pools at risk go first.
                    status
                        .list
                        .pools
                        .sort_by_key(|pool| Reverse(outlook::state(pool)));
                    screen.draw(&render(&status, args.top))?;
                }
                Ok(status) => output::line(render(&status, args.top))?,
                Err(error @ Error::Unreachable { .. }) if args.json => {
                    output::note(plain(&error.to_string()))
                }
                Err(error @ Error::Unreachable { .. }) => {
                    screen.draw(&plain(&error.to_string()))?
                }
                Err(error) => return Err(error.into()),
            }
            if !args.watch {
                return Ok(ExitCode::SUCCESS);
            }
            tokio::time::sleep(args.interval.max(SHORTEST_INTERVAL)).await;
            latest = fetch().await;
        }
    })
}

fn render(status: &Status, top: u32) -> String {
    let list = &status.list;
    let pools = list.pools.iter().map(|pool| render_pool(status, pool));
    let none = list.pools.is_empty().then(|| NO_POOLS.to_owned());
    let budgets = budgets::render(status, top);
    let pauses = list.pauses.iter().map(|pause| render_pause(status, pause));
    let alerts: Vec<_> = pauses
        .chain(list.troubles.iter().flat_map(render_trouble))
        .collect();
    let alerts = (!alerts.is_empty()).then(|| style(alerts.join("\n")).yellow().to_string());
    let parts = list
        .fleet
        .iter()
        .map(render_fleet)
        .chain(alerts)
        .chain(pools)
        .chain(none);
    parts.chain(budgets).collect::<Vec<_>>().join("\n\n")
}

fn render_pause(status: &Status, pause: &Intervention) -> String {
    let now = status.list.now.unwrap_or_default();
    plain(&describe_pause(pause, now.into())).into_owned()
}

fn render_trouble(trouble: &ProviderTrouble) -> impl Iterator<Item = String> {
    let ProviderTrouble {
        provider_id: id,
        poll_error,
        ..
    } = trouble;
    let polls = counted(trouble.failed_polls, "poll");
    let lines = [
        (
            trouble.out_of_money,
            format!("{id} is out of money; once it is paid, run `forepace resume {id}`"),
        ),
        (trouble.degraded, format!("{id} keeps failing")),
        (
            trouble.failed_polls > 0,
            format!("{id} cannot be polled: {poll_error} ({polls} in a row)"),
        ),
    ];
    (lines.into_iter()).filter_map(|(applies, line)| applies.then(|| plain(&line).into_owned()))
}

fn render_fleet(fleet: &Fleet) -> String {
    plain(&match (fleet.notice.as_str(), fleet.connected) {
        ("", false) => "Joining a fleet".to_owned(),
        ("", true) => format!("In a fleet of {}, as {}", fleet.members, fleet.member_id),
        (notice, _) => format!("In a fleet, but {notice}"),
    })
    .to_string()
}

fn render_pool(status: &Status, pool: &Pool) -> String {
    let state = outlook::state(pool);
    let colour = state_style(state);
    let mut text = style(plain(&pool.id)).bold().to_string();
    if let (Some(remaining), Some(limit @ f64::MIN_POSITIVE..)) = (pool.remaining, pool.limit) {
        let used = 1.0 - remaining / limit;
        text += &format!(
            "  {} {} used",
            colour.apply_to(gauge(used, GAUGE_CELLS)),
            percent(used)
        );
    }
    if state != State::Unspecified {
        text += &format!(
            "  {}",
            colour.bold().apply_to(outlook::word(state.as_str_name()))
        );
    }
    for (label, sentence) in [("now", status.balance(pool))]
        .into_iter()
        .chain(status.details(pool))
    {
        let lines = wrap(&plain(&sentence), Screen::width().saturating_sub(INDENT));
        let hanging = lines.join(&format!("\n{:INDENT$}", ""));
        text += &format!("\n{:INDENT$}{hanging}", style(format!("  {label}")).dim());
    }
    text
}

use std::process::ExitCode;

use forepace_proto::{ExplainWaitsRequest, ExplainWaitsResponse, PoolCalls, WaitTotal};

use crate::{
    connect::{Connect, block_on},
    flags,
    output::{self, amount, counted, duration, percent, plain},
};

/// The rest of the causes are summed up in one line.
const MOST_CAUSES: usize = 4;

#[derive(clap::Args)]
#[command(
    after_help = "The period is the last 24 hours by default. Totals are kept by the hour, and those that overlap it count whole."
)]
pub struct Args {
    /// Whose calls
    #[arg(short, long, value_name = "NAME")]
    identity: String,
    #[command(flatten)]
    period: flags::Period,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (since, until) = args.period.checked()?;
    let client = args.connect.client()?;
    let identity = args.identity.clone();
    block_on(async {
        let request = ExplainWaitsRequest {
            identity,
            since,
            until,
        };
        let answer = client.explain_waits(request).await?;
        match args.json {
            true => output::json(&answer)?,
            false => (lines(&args.identity, &answer).iter())
                .try_for_each(|line| output::line(plain(line)))?,
        }
        Ok(ExitCode::SUCCESS)
    })
}

fn lines(identity: &str, answer: &ExplainWaitsResponse) -> Vec<String> {
    let ExplainWaitsResponse {
        pools,
        waits,
        denied,
    } = answer;
    let mut lines = vec![match pools.is_empty() {
        true => format!("{identity} had no call approved in this period."),
        false => format!(
            "{identity} made {}.",
            Vec::from_iter(pools.iter().map(calls_made)).join(", ")
        ),
    }];
    if *denied > 0 {
        lines.push(format!(
            "Denied: {}. `forepace events --identity {identity} --verdict deny` gives the reasons.",
            counted(*denied, "call")
        ));
    }
    let total = |waits: &[WaitTotal]| duration(waits.iter().map(seconds).sum());
    if waits.is_empty() {
        lines.push("No call waited for forepace.".into());
        return lines;
    }
    lines.push(format!("Its calls waited {} between them:", total(waits)));
    let (main, rest) = waits.split_at(waits.len().min(MOST_CAUSES));
    for wait in main {
        let unserved = match wait.unserved {
            0 => String::new(),
            count => format!(", of which {} left unserved", amount(count.into())),
        };
        let (length, calls) = (duration(seconds(wait)), counted(wait.calls, "call"));
        lines.push(format!(
            "  {length} for {} ({calls}{unserved})",
            wait.waits_for
        ));
        let others = wait.others.iter();
        let others = others.map(|other| format!("{} {}", other.identity, percent(other.share)));
        if !wait.others.is_empty() {
            lines.push(format!(
                "    also spending then: {}",
                Vec::from_iter(others).join(", ")
            ));
        }
        lines.push(format!("    what would have helped: {}", wait.advice));
    }
    if !rest.is_empty() {
        lines.push(format!(
            "  {} for other causes, which --json lists",
            total(rest)
        ));
    }
    lines
}

fn calls_made(pool: &PoolCalls) -> String {
    let calls = format!("{} to {}", counted(pool.calls, "call"), pool.pool_id);
    match pool.amount == f64::from(pool.calls) {
        true => calls,
        false => format!("{calls} ({} {})", amount(pool.amount), pool.unit),
    }
}

fn seconds(wait: &WaitTotal) -> f64 {
    wait.waited.unwrap_or_default().to_std().as_secs_f64()
}

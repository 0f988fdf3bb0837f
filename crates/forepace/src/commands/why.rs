use std::process::ExitCode;

use forepace_proto::{ExplainWaitsRequest, ExplainWaitsResponse, PoolCalls, Subject, WaitTotal};

use super::intervention::warn_if_unheard_of;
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
        if answer == ExplainWaitsResponse::default() {
            warn_if_unheard_of(&client, Subject::Identity, &args.identity).await;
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
            Vec::from_iter(pools.chunk_by(count_the_same_calls).map(calls_made)).join(", ")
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
        let fates = [
            (wait.unserved, "left unserved"),
            (wait.queued, "still in the queue"),
        ];
        let fates = fates.into_iter().filter(|(count, _)| *count > 0);
        let fates: String = fates
            .map(|(count, fate)| format!(", {} {fate}", amount(count.into())))
            .collect();
        let (length, calls) = (duration(seconds(wait)), counted(wait.calls, "call"));
        lines.push(format!(
            "  {length} for {} ({calls}{fates})",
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

/// One call to a model draws on its pools of requests and of tokens, so those are told together.
fn count_the_same_calls(a: &PoolCalls, b: &PoolCalls) -> bool {
    model(a).is_some() && model(a) == model(b)
}

fn model(pool: &PoolCalls) -> Option<&str> {
    let (model, dimension) = pool.pool_id.rsplit_once('/')?;
    (dimension == "requests" || dimension.ends_with("tokens")).then_some(model)
}

fn calls_made(pools: &[PoolCalls]) -> String {
    let name = match pools {
        [pool] => &pool.pool_id,
        _ => pools.iter().find_map(model).unwrap_or_default(),
    };
    let calls = pools
        .iter()
        .map(|pool| pool.calls)
        .max()
        .unwrap_or_default();
    let costs = pools.iter().filter(|pool| pool.amount != f64::from(calls));
    let costs = costs.map(|pool| {
        let dimension = pool
            .pool_id
            .rsplit('/')
            .next()
            .filter(|_| model(pool).is_some());
        let unit = dimension.unwrap_or(&pool.unit).replace('_', " ");
        format!("{} {unit}", amount(pool.amount))
    });
    match Vec::from_iter(costs).join(", ") {
        costs if costs.is_empty() => format!("{} to {name}", counted(calls, "call")),
        costs => format!("{} to {name} ({costs})", counted(calls, "call")),
    }
}

fn seconds(wait: &WaitTotal) -> f64 {
    wait.waited.unwrap_or_default().to_std().as_secs_f64()
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    #[test]
    fn a_models_pools_count_its_calls_once() {
        let answer = from_value(json!({"pools": [
            {"pool_id": "github/core", "calls": 2, "amount": 2},
            {"pool_id": "github/search", "calls": 2, "amount": 2},
            {"pool_id": "llm/m/input_tokens", "calls": 8, "amount": 96},
            {"pool_id": "llm/m/requests", "calls": 8, "amount": 8},
        ]}));
        assert_eq!(
            super::lines("job", &answer.unwrap())[0],
            "job made 2 calls to github/core, 2 calls to github/search, 8 calls to llm/m (96 input tokens)."
        );
    }
}

use std::process::ExitCode;

use forepace_proto::{AdjustRequest, GetPoolRequest};

use super::intervention::{count, deed, operator};
use crate::{
    connect::{Connect, block_on},
    output::{self, plain},
};

/// The daemon counts in millionths, so less than this is only its rounding.
const LEAST_SHOWN: f64 = 1e-5;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  forepace adjust github/core --used 120
  forepace adjust --identity crawler --used 0
  forepace adjust github/core --forget")]
pub struct Args {
    /// The pool. With --identity, --scope or --budget, it only tells one budget from another
    #[arg(required_unless_present_any = ["identity", "scope", "budget"])]
    pool: Option<String>,
    /// What has really been spent. The calls in flight are added to it
    #[arg(
        long,
        value_name = "AMOUNT",
        required_unless_present = "forget",
        allow_negative_numbers = true
    )]
    used: Option<f64>,
    /// Drop a learned pool's limit, window and count, so that the next reply teaches them again
    #[arg(long, conflicts_with_all = ["used", "identity", "scope", "budget"])]
    forget: bool,
    /// Correct this identity's budget, and not the pool
    #[arg(short, long, value_name = "NAME")]
    identity: Option<String>,
    /// Correct this scope's budget, and not the pool
    #[arg(short, long, value_name = "PATH", conflicts_with = "identity")]
    scope: Option<String>,
    /// Which budget, by its name or as budgets[0]. Alone, it names a budget that everybody shares
    #[arg(long, value_name = "NAME")]
    budget: Option<String>,
    /// Why, for the log
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.connect.client()?;
    let request = AdjustRequest {
        pool_id: args.pool.unwrap_or_default(),
        budget: args.budget.unwrap_or_default(),
        identity: args.identity.unwrap_or_default(),
        scope: args.scope.unwrap_or_default(),
        used: args.used,
        forget: args.forget,
        reason: args.reason.unwrap_or_default(),
        operator: operator(),
    };
    block_on(async {
        let answer = client.adjust(request).await?;
        if args.json {
            output::json(&answer)?;
            return Ok(ExitCode::SUCCESS);
        }
        let done = answer.intervention.unwrap_or_default();
        let mut line = deed(&done);
        let in_flight = done.used - args.used.unwrap_or_default();
        if in_flight >= LEAST_SHOWN {
            line += &format!(", of which {} is in flight", count(in_flight));
        }
        output::line(plain(&line))?;
        let pool = client
            .get_pool(GetPoolRequest {
                pool_id: done.target,
            })
            .await;
        let limit = pool.ok().and_then(|answer| answer.pool?.limit);
        if let Some(limit) = limit.filter(|limit| done.used > *limit) {
            output::warn(&format!(
                "that is above the pool's limit of {}",
                count(limit)
            ));
        }
        Ok(ExitCode::SUCCESS)
    })
}

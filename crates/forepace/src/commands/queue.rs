use std::process::ExitCode;

use forepace_proto::{ListQueueRequest, ListQueueResponse};

use crate::{
    connect::{Connect, block_on},
    outlook::word,
    output::{self, Table, duration, seconds_between},
};

#[derive(clap::Args)]
#[command(
    after_help = "A call is \"held\" while the daemon has it on the line. A \"throttled\" one was told when to come back, and keeps its place until then. After two minutes with no word it is \"silent\", and may have given up."
)]
pub struct Args {
    /// Only the calls that this pool or provider holds up
    pool: Option<String>,
    /// Only this identity's calls
    #[arg(short, long, value_name = "NAME")]
    identity: Option<String>,
    /// How many to show, the most urgent and oldest first; 0 is all
    #[arg(long, value_name = "COUNT", default_value_t = 50)]
    top: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.connect.client()?;
    let request = ListQueueRequest {
        pool_id: args.pool.unwrap_or_default(),
        identity: args.identity.unwrap_or_default(),
        top: args.top,
    };
    block_on(async {
        let queue = client.list_queue(request).await?;
        if args.json {
            output::json(&queue)?;
        } else if queue.waiters.is_empty() {
            output::line("Nobody is waiting.")?;
        } else {
            output::line(table(&queue))?;
            let left_out = (queue.total as usize).saturating_sub(queue.waiters.len());
            if left_out > 0 {
                output::line(format_args!("and {left_out} more; --top 0 shows all"))?;
            }
        }
        Ok(ExitCode::SUCCESS)
    })
}

fn table(queue: &ListQueueResponse) -> Table {
    let now = queue.now.unwrap_or_default();
    let mut table = Table::new(["IDENTITY", "URGENCY", "WAITED", "FOR", "GOES", "CALL"]);
    for waiter in &queue.waiters {
        let goes = waiter.expected_at.map_or("when resumed".into(), |time| {
            format!("in {}", duration(seconds_between(now, time)))
        });
        table.row([
            waiter.identity.as_str(),
            &word(waiter.urgency().as_str_name()),
            &duration(seconds_between(waiter.since.unwrap_or(now), now)),
            &waiter.waits_for,
            &goes,
            match (waiter.connected, waiter.silent) {
                (true, _) => "held",
                (_, false) => "throttled",
                (_, true) => "silent",
            },
        ]);
    }
    table
}

use std::{collections::HashMap, process::ExitCode};

use forepace_proto::{ListQueueRequest, Timestamp, Waiter};

use crate::{
    connect::{Connect, block_on},
    outlook::word,
    output::{self, Table, duration, seconds_between},
};

/// So many calls are fetched to be folded into rows.
const MOST_FOLDED: u32 = 5000;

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
    /// How many rows to show, the most urgent and oldest first; 0 is all. With --json, how many calls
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
        top: if args.json || args.top == 0 {
            args.top
        } else {
            args.top.max(MOST_FOLDED)
        },
    };
    block_on(async {
        let queue = client.list_queue(request).await?;
        if args.json {
            output::json(&queue)?;
        } else if queue.waiters.is_empty() {
            output::line("Nobody is waiting.")?;
        } else {
            let mut rows = fold(&queue.waiters);
            rows.truncate(if args.top == 0 {
                usize::MAX
            } else {
                args.top as usize
            });
            output::line(table(&rows, queue.now.unwrap_or_default()))?;
            let shown: usize = rows.iter().map(|row| row.calls).sum();
            let left_out = (queue.total as usize).saturating_sub(shown);
            if left_out > 0 {
                output::line(format_args!("and {left_out} more; --top 0 shows all"))?;
            }
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// The like calls of one caller.
struct Row<'a> {
    oldest: &'a Waiter,
    calls: usize,
    next_at: Option<Timestamp>,
}

fn fold(waiters: &[Waiter]) -> Vec<Row<'_>> {
    let (mut rows, mut indexes) = (Vec::new(), HashMap::new());
    for waiter in waiters {
        let key = (
            &waiter.identity,
            waiter.urgency,
            &waiter.waits_for,
            state(waiter),
        );
        let index = *indexes.entry(key).or_insert(rows.len());
        if index == rows.len() {
            rows.push(Row {
                oldest: waiter,
                calls: 0,
                next_at: None,
            });
        }
        let row = &mut rows[index];
        let times = row.next_at.into_iter().chain(waiter.expected_at);
        (row.calls, row.next_at) = (row.calls + 1, times.min_by_key(|time| time.as_micros()));
    }
    rows
}

fn state(waiter: &Waiter) -> &'static str {
    match (waiter.connected, waiter.silent) {
        (true, _) => "held",
        (_, false) => "throttled",
        (_, true) => "silent",
    }
}

fn table(rows: &[Row], now: Timestamp) -> Table {
    let mut table = Table::new(["IDENTITY", "URGENCY", "CALLS", "WAITED", "FOR", "NEXT GOES"]);
    for Row {
        oldest,
        calls,
        next_at,
    } in rows
    {
        let goes = next_at.map_or("when resumed".into(), |time| {
            let told = if oldest.connected { "" } else { "was told: " };
            format!("{told}in {}", duration(seconds_between(now, time)))
        });
        table.row([
            &oldest.identity,
            &word(oldest.urgency().as_str_name()),
            &format!("{calls} {}", state(oldest)),
            &duration(seconds_between(oldest.since.unwrap_or(now), now)),
            &oldest.waits_for,
            &goes,
        ]);
    }
    table
}

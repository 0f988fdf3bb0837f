mod summary;

use std::{collections::VecDeque, io, process::ExitCode};

use clap::builder::PossibleValuesParser;
use forepace_client::{Client, Error, Events};
use forepace_proto::{self as proto, Event, ListPoolsRequest, WatchEventsRequest};
use jiff::tz::TimeZone;

use crate::{
    connect::{Connect, block_on},
    flags,
    output::{self, plain},
};

#[derive(clap::Args)]
pub struct Args {
    /// Wait for new events; alone, print only those
    #[arg(short, long, conflicts_with = "until")]
    follow: bool,
    /// Begin after this sequence number; 0 is the oldest event that is kept
    #[arg(long, value_name = "SEQUENCE")]
    after: Option<u64>,
    #[command(flatten)]
    period: flags::Period,
    /// Of the events already in the log, print only the last so many that match
    #[arg(short = 'n', long, value_name = "COUNT")]
    last: Option<usize>,
    /// Only events of these types; repeatable, or separated by commas
    #[arg(short, long = "type", value_name = "TYPE", value_delimiter = ',', ignore_case = true,
          value_parser = PossibleValuesParser::new(Event::TYPES))]
    types: Vec<String>,
    /// Only decisions with these verdicts; repeatable, or separated by commas
    #[arg(
        long = "verdict",
        value_name = "VERDICT",
        value_delimiter = ',',
        ignore_case = true
    )]
    verdicts: Vec<Verdict>,
    /// Only events about this pool
    #[arg(short, long)]
    pool: Option<String>,
    /// Only events about this identity
    #[arg(short, long, value_name = "NAME")]
    identity: Option<String>,
    /// Only events about this scope and those under it
    #[arg(short, long, value_name = "PATH")]
    scope: Option<String>,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Verdict {
    Approve,
    Throttle,
    Deny,
}

impl Verdict {
    fn number(self) -> i32 {
        i32::from(match self {
            Self::Approve => proto::Verdict::Approve,
            Self::Throttle => proto::Verdict::Throttle,
            Self::Deny => proto::Verdict::Deny,
        })
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.connect.client()?;
    let (since, until) = args.period.checked()?;
    let mut request = WatchEventsRequest {
        after_sequence: args.after,
        types: args.types.iter().map(|name| name.to_lowercase()).collect(),
        pool_id: args.pool.unwrap_or_default(),
        identity: args.identity.unwrap_or_default(),
        scope: args.scope.unwrap_or_default(),
        verdicts: args.verdicts.into_iter().map(Verdict::number).collect(),
        stop_at_end: !args.follow,
        since,
        until,
    };
    let zone = TimeZone::system();
    let print = |event: &Event| match args.json {
        true => output::json(event),
        false => output::line(plain(&summary::line(event, &zone))),
    };
    block_on(async {
        let mut last = VecDeque::new();
        if let Some(count) = args.last {
            let end;
            (last, end) = read_last(&client, request.clone(), count).await?;
            request.after_sequence = Some(end);
        } else if !args.follow {
            request.after_sequence.get_or_insert(0);
        }
        // Opened before anything is printed, so that a follower that has begun outlasts the daemon.
        let rest = match args.follow || args.last.is_none() {
            true => Some(client.watch_events(request).await?),
            false => None,
        };
        last.iter().try_for_each(print)?;
        if let Some(events) = rest {
            print_all(events, args.follow, print).await?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// The last events that match, and the sequence number up to which the log was read.
async fn read_last(
    client: &Client,
    mut request: WatchEventsRequest,
    count: usize,
) -> Result<(VecDeque<Event>, u64), Error> {
    let after = request.after_sequence.unwrap_or(0);
    let end = client
        .list_pools(ListPoolsRequest::default())
        .await?
        .sequence;
    request.stop_at_end = true;
    // The log streams only forwards, so look further back each time until there are enough.
    let mut reach = count as u64;
    loop {
        let start = end.saturating_sub(reach).max(after);
        request.after_sequence = Some(start);
        match read_through(client, request.clone(), end, count).await {
            Ok(last) if last.len() == count || start == after => return Ok((last, end.max(after))),
            Ok(_) => reach = reach.saturating_mul(16),
            // That is further back than the log is kept, so take all of it.
            Err(Error::Invalid(_)) if start > after => reach = u64::MAX,
            Err(error) => return Err(error),
        }
    }
}

/// Reads up to the sequence number `end`, and keeps the last so many.
async fn read_through(
    client: &Client,
    request: WatchEventsRequest,
    end: u64,
    count: usize,
) -> Result<VecDeque<Event>, Error> {
    let (mut events, mut last) = (client.watch_events(request).await?, VecDeque::new());
    while let Some(event) = events.next().await?.filter(|event| event.sequence <= end) {
        last.push_back(event);
        if last.len() > count {
            last.pop_front();
        }
    }
    Ok(last)
}

async fn print_all(
    mut events: Events,
    follow: bool,
    print: impl Fn(&Event) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut warned = false;
    loop {
        match events.next().await {
            Ok(Some(event)) => {
                warned = false;
                print(&event)?;
            }
            Ok(None) => return Ok(()),
            Err(Error::Unreachable { cause, .. }) if follow => {
                if !std::mem::replace(&mut warned, true) {
                    output::note(format_args!(
                        "lost the daemon ({}); waiting for it",
                        plain(&cause)
                    ));
                }
            }
            Err(error) => return Err(error.into()),
        }
    }
}

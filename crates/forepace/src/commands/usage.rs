use std::process::ExitCode;

use forepace_proto::{ListUsageRequest, Subject, Timestamp, Usage};
use jiff::{civil, tz::TimeZone};

use crate::{
    connect::{Connect, block_on},
    exit::bad_input,
    flags,
    output::{self, Table, amount, csv_text},
};

#[derive(clap::Args)]
#[command(
    after_help = "Totals are kept by the hour, and by the UTC day once a week old. Those that overlap the period count whole."
)]
pub struct Args {
    /// Only this pool
    pool: Option<String>,
    /// What to total by. A scope's total includes the scopes under it
    #[arg(long, default_value = "identity", ignore_case = true)]
    by: By,
    /// The period's start: a time ago (24h, 7d), or a date or time (2027-01-15, 2027-01-15T08:00Z), local unless it says otherwise [default: all that is kept]
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    since: Option<Timestamp>,
    /// The period's end, written as for --since [default: now]
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    until: Option<Timestamp>,
    /// Only so many rows for each pool, the largest first; 0 is all
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    top: u32,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum By {
    Identity,
    Scope,
    Pool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    if args
        .since
        .zip(args.until)
        .is_some_and(|(since, until)| since.as_micros() > until.as_micros())
    {
        return Err(bad_input("--since is after --until"));
    }
    let (subject, column) = match args.by {
        By::Identity => (Subject::Identity, Some("identity")),
        By::Scope => (Subject::Scope, Some("scope")),
        By::Pool => (Subject::Pool, None),
    };
    let client = args.connect.client()?;
    let request = ListUsageRequest {
        pool_id: args.pool.unwrap_or_default(),
        subject: subject.into(),
        since: args.since,
        until: args.until,
        top: args.top,
    };
    block_on(async {
        let answer = client.list_usage(request).await?;
        if args.json {
            output::json(&answer)?;
        } else if args.csv {
            print_csv(column, &answer.usage)?;
        } else if answer.usage.is_empty() {
            output::line("No usage in this period.")?;
        } else {
            output::line(table(column, &answer.usage))?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

fn header(column: Option<&str>) -> impl Iterator<Item = &str> {
    ["pool"].into_iter().chain(column).chain(["amount", "unit"])
}

fn cells<'a>(
    column: Option<&str>,
    row: &'a Usage,
    amount: &'a str,
) -> impl Iterator<Item = &'a str> {
    let name = column.map(|_| row.name.as_str());
    [row.pool_id.as_str()]
        .into_iter()
        .chain(name)
        .chain([amount, &row.unit])
}

fn table(column: Option<&str>, rows: &[Usage]) -> Table {
    let mut table = Table::new(header(column).map(str::to_uppercase))
        .numeric(header(column).position(|name| name == "amount"));
    for row in rows {
        table.row(cells(column, row, &amount(row.amount)));
    }
    table
}

fn print_csv(column: Option<&str>, rows: &[Usage]) -> anyhow::Result<()> {
    let mut writer = csv::Writer::from_writer(output::Stdout);
    writer.write_record(header(column))?;
    for row in rows {
        writer.write_record(
            cells(column, row, &row.amount.to_string()).map(|cell| csv_text(cell).into_owned()),
        )?;
    }
    Ok(writer.flush()?)
}

fn moment(text: &str) -> Result<Timestamp, String> {
    let text = text.trim();
    let local = || {
        let time: civil::DateTime = text.parse().ok()?;
        TimeZone::system().to_timestamp(time).ok()
    };
    let ago = || {
        let span = flags::duration(text.to_lowercase().trim_end_matches("ago")).ok()?;
        jiff::Timestamp::now().checked_sub(span).ok()
    };
    let time = text.parse().ok().or_else(local).or_else(ago);
    time.map(|time| Timestamp::from_micros(time.as_microsecond()))
        .ok_or_else(|| "write it like 24h, 7d, 2027-01-15 or 2027-01-15T08:00Z".to_owned())
}

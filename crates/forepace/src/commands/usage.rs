use std::process::ExitCode;

use forepace_proto::{ListUsageRequest, Spend, Subject, Usage};

use crate::{
    budgets,
    connect::{Connect, block_on},
    flags,
    output::{self, Table, amount, csv_text},
};

#[derive(clap::Args)]
#[command(
    after_help = "Totals are kept by the hour, and by the UTC day once a week old. Those that overlap the period count whole."
)]
pub struct Args {
    /// Only this pool or provider, or the pools that fit a pattern with *. Money is then left out
    pool: Option<String>,
    /// What to total by. A scope's total includes the scopes under it. Only money is totalled by model
    #[arg(long, default_value = "identity", ignore_case = true)]
    by: By,
    #[command(flatten)]
    period: flags::Period,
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
    Model,
    Pool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (since, until) = args.period.checked()?;
    let (subject, column) = match args.by {
        By::Identity => (Subject::Identity, Some("identity")),
        By::Scope => (Subject::Scope, Some("scope")),
        By::Model => (Subject::Model, Some("model")),
        By::Pool => (Subject::Pool, None),
    };
    let client = args.connect.client()?;
    let request = ListUsageRequest {
        pool_id: args.pool.unwrap_or_default(),
        subject: subject.into(),
        since,
        until,
        top: args.top,
    };
    block_on(async {
        let answer = client.list_usage(request).await?;
        let spend = answer
            .spend
            .iter()
            .flat_map(|spend| spend_rows(spend, subject));
        let rows: Vec<_> = spend.chain(answer.usage.iter().cloned()).collect();
        if args.json {
            output::json(&answer)?;
        } else if args.csv {
            print_csv(column, &rows)?;
        } else if rows.is_empty() {
            output::line("No usage in this period.")?;
        } else {
            output::line(table(column, &rows))?;
        }
        if !args.json {
            (answer.spend.iter().flat_map(budgets::caveats)).for_each(output::note);
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// Money is listed as if it were one more pool.
fn spend_rows(spend: &Spend, subject: Subject) -> impl Iterator<Item = Usage> {
    let total = (subject == Subject::Pool && spend.total > 0.0).then_some(("", spend.total));
    let lists = [&spend.identities, &spend.scopes, &spend.models];
    let rows = lists
        .into_iter()
        .flatten()
        .map(|row| (row.name.as_str(), row.amount));
    rows.chain(total).map(|(name, amount)| Usage {
        pool_id: "money".into(),
        name: name.into(),
        amount,
        unit: spend.currency.clone(),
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

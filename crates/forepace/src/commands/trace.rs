//! The flags of the commands that read a request log, and their account of what was read.

use std::path::PathBuf;

use anyhow::anyhow;
use forepace_sim::trace::{DateOrder, DecimalMark, Format, Layout, Summary, Trace, TraceError};
use jiff::SignedDuration;

use crate::{
    exit::bad_input,
    output::{self, amount, duration, plain},
};

/// Of layouts, identities and files that were left out, no more than this many are listed.
const LISTED: usize = 5;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the log")]
pub struct TraceArgs {
    /// The heading, number or JSON path of the times, or DATE+TIME [default: detected]
    #[arg(long, value_name = "COLUMN")]
    time_column: Option<String>,
    /// The column of costs, several joined by +, or `none` to count rows [default: detected]
    #[arg(long, value_name = "COLUMN")]
    cost_column: Option<String>,
    /// The column of callers, or `none` [default: detected]
    #[arg(long, value_name = "COLUMN")]
    identity_column: Option<String>,
    /// The pool to read from forepace's own events, and to simulate from --config
    #[arg(long, value_name = "ID")]
    pub pool: Option<String>,
    /// The decimal mark, for a file whose numbers can be read two ways
    #[arg(long, value_name = "point|comma")]
    decimal: Option<DecimalMark>,
    /// Whether 01/02/2026 has its day or its month first
    #[arg(long, value_name = "dmy|mdy")]
    date_order: Option<DateOrder>,
    /// Leave out and count the rows that cannot be read, instead of stopping at the first
    #[arg(long)]
    skip_bad_rows: bool,
}

impl TraceArgs {
    /// Reads the logs and says what it read: on standard error if the output is `json`.
    pub fn read(&self, paths: &[PathBuf], json: bool) -> anyhow::Result<(Trace, Summary)> {
        let format = Format {
            time_column: self.time_column.clone(),
            cost_column: self.cost_column.clone(),
            identity_column: self.identity_column.clone(),
            decimal_mark: self.decimal,
            date_order: self.date_order,
            pool: self.pool.clone(),
            skip_bad_rows: self.skip_bad_rows,
        };
        let (trace, summary) = Trace::read(paths, &format).map_err(|error| match error {
            TraceError::Unreadable(problem) => anyhow!("cannot read {problem}"),
            TraceError::NotALog(problem) | TraceError::Invalid(problem) => bad_input(problem),
        })?;
        let lines = describe(&trace, &summary);
        let text = lines
            .iter()
            .map(|line| plain(line))
            .collect::<Vec<_>>()
            .join("\n");
        if json {
            output::note(text);
        } else {
            output::line(text + "\n")?;
        }
        Ok((trace, summary))
    }
}

fn describe(trace: &Trace, summary: &Summary) -> Vec<String> {
    let layouts = summary.layouts.iter().take(LISTED);
    let files = counted(summary.files as u64, "file");
    let mut lines = vec![format!("Read {files}.")];
    lines.extend(layouts.flat_map(describe_layout));
    let mut add = |label: &str, text: String| lines.push(format!("  {label:<9} {text}"));

    if let Some(pool) = &summary.pool {
        add("pool", pool.clone());
    }
    let total: f64 = trace.rows.iter().map(|row| row.cost).sum();
    let rows = counted(trace.rows.len() as u64, "row");
    let mut used = format!("{rows}, which cost {} in all", amount(total));
    if summary.blank_costs > 0 {
        used += &format!(
            "; {} had a blank cost, read as 0",
            amount(summary.blank_costs as f64)
        );
    }
    add("used", used);
    if summary.skipped.is_empty() {
        add("skipped", "0 rows".into());
    }
    for (reason, skipped) in &summary.skipped {
        let rows = counted(skipped.count, "row");
        add(
            "skipped",
            format!("{rows}: {reason} (first at {})", skipped.first),
        );
    }
    for (file, why) in summary.left_out.iter().take(LISTED) {
        add("left out", format!("{file}: {why}"));
    }
    if summary.left_out.len() > LISTED {
        add(
            "left out",
            counted((summary.left_out.len() - LISTED) as u64, "more file"),
        );
    }
    if summary
        .layouts
        .iter()
        .any(|layout| layout.identity.is_some())
    {
        add("callers", list(&trace.identities));
    }
    add("span", span(trace, summary));
    if let Some(seconds) = summary.bin_seconds {
        let bin = duration(seconds);
        add(
            "bins",
            format!("each row covers {bin}, so give at least that as --step or --bin"),
        );
    }
    lines
}

fn describe_layout(layout: &Layout) -> [String; 4] {
    let cost = layout
        .cost
        .as_deref()
        .unwrap_or("none, so each row costs 1");
    [
        format!("  format    {}", layout.kind),
        format!("  time      {}", layout.time),
        format!("  cost      {cost}"),
        format!(
            "  identity  {}",
            layout.identity.as_deref().unwrap_or("none")
        ),
    ]
}

fn span(trace: &Trace, summary: &Summary) -> String {
    let length = duration(trace.seconds());
    let ends = summary.start.and_then(|start| {
        let length = SignedDuration::try_from_secs_f64(trace.seconds()).ok()?;
        Some([start, start.checked_add(length).ok()?])
    });
    match ends.map(|ends| ends.map(|time| time.strftime("%F %T").to_string())) {
        Some([first, last]) => format!("{length}, from {first} to {last} UTC"),
        None => format!("{length} from second 0"),
    }
}

/// The first few names, and how many more there are.
pub fn list(names: &[String]) -> String {
    let shown = names[..names.len().min(LISTED)].join(", ");
    match names.len().saturating_sub(LISTED) {
        0 => shown,
        more => format!("{shown} and {} more", amount(more as f64)),
    }
}

/// `1 row`, `1,200 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", amount(count as f64))
}

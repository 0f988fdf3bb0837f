//! The flags of the commands that read a request trace.

use std::path::Path;

use forepace_sim::trace::{DateOrder, DecimalMark, Format, Trace};

use crate::{exit::bad_input, input};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the trace")]
pub struct TraceArgs {
    /// The heading or number of the column of times [default: seconds, timestamp, time, ...]
    #[arg(long, value_name = "COLUMN")]
    time_column: Option<String>,
    /// The column of costs, or `none` to count rows [default: cost, amount, tokens, ...]
    #[arg(long, value_name = "COLUMN")]
    cost_column: Option<String>,
    /// The column of callers [default: identity, client, user, ...]
    #[arg(long, value_name = "COLUMN")]
    identity_column: Option<String>,
    /// The decimal mark, for a file whose numbers can be read two ways
    #[arg(long, value_name = "point|comma")]
    decimal: Option<DecimalMark>,
    /// Whether 01/02/2026 has its day or its month first
    #[arg(long, value_name = "dmy|mdy")]
    date_order: Option<DateOrder>,
}

impl TraceArgs {
    pub fn read(&self, path: &Path) -> anyhow::Result<Trace> {
        let format = Format {
            time_column: self.time_column.clone(),
            cost_column: self.cost_column.clone(),
            identity_column: self.identity_column.clone(),
            decimal_mark: self.decimal,
            date_order: self.date_order,
        };
        Trace::parse(&input::read_text(path)?, &format)
            .map_err(|error| bad_input(format!("{}: {error}", input::name(path))))
    }
}

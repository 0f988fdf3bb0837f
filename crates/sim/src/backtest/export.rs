//! Every prediction as CSV.

use std::io::{self, Write};

use super::{LEVELS, Plan, Run};

impl Plan {
    /// Writes a row for each prediction. Demand is in the trace's own unit.
    pub fn write_csv(&self, runs: &[Run], mut out: impl Write) -> io::Result<()> {
        write!(out, "model,ran,window,seconds,used")?;
        for level in LEVELS {
            write!(out, ",p{:02.0}", 100.0 * level)?;
        }
        writeln!(out, ",risk,limit,outcome")?;
        for run in runs {
            for each in &run.predictions {
                let (model, ran) = (run.model.name(), each.ran.name());
                write!(
                    out,
                    "{model},{ran},{},{},{}",
                    each.window, each.seconds, each.used
                )?;
                for quantile in each.quantiles {
                    // Sampling error is far larger than the digits that this drops.
                    write!(out, ",{}", ((quantile * 1e9).round() / 1e9) as f32)?;
                }
                writeln!(out, ",{},{},{}", each.risk, self.limit, each.outcome)?;
            }
        }
        out.flush()
    }
}

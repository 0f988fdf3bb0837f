//! Says in plain words what a limit would have meant for the callers in a log.

use std::cmp::Reverse;

use forepace_sim::simulate::{Caller, Report, Score, Service, Strategy};

use crate::{
    commands::trace::counted,
    output::{amount, duration, percent, plain},
};

/// `--json` has the rest.
const MOST_CALLERS: usize = 20;

/// `None` unless identities were scored both with and without the governor.
pub fn answer(report: &Report) -> Option<String> {
    let with = report.strategies.get(&Strategy::Forepace)?;
    let without = report.strategies.get(&Strategy::FirstCome)?;
    let mut callers: Vec<_> = with.identities.iter().collect();
    (!callers.is_empty()).then_some(())?;
    callers.sort_by_key(|(_, caller)| (Reverse(caller.urgency), Reverse(caller.service.calls)));

    let mut lines = vec![
        format!("Without forepace {}", ran_out(without, report)),
        format!("With forepace {}", refusals(with)),
    ];
    for (name, Caller { urgency, service }) in callers.iter().take(MOST_CALLERS) {
        let calls = counted(service.calls as u64, "call");
        lines.push(format!("\n{} ({}, {calls})", plain(name), urgency.word()));
        lines.push(format!("  with forepace:  {}", waits(service)));
        if let Some(other) = without.identities.get(*name) {
            lines.push(format!("  without:        {}", waits(&other.service)));
        }
    }
    if callers.len() > MOST_CALLERS {
        let more = callers.len() - MOST_CALLERS;
        lines.push(format!("\n--json also has the other {more}."));
    }
    Some(lines.join("\n"))
}

fn ran_out(score: &Score, report: &Report) -> String {
    let windows = counted(report.measured_windows as u64, "window");
    match score.refused_windows {
        0 => format!("you would never have run out in {windows}."),
        count => format!(
            "you would have run out in {} of {windows} ({}), and got {} with a 429, retries included.",
            amount(count as f64),
            percent(count as f64 / report.measured_windows as f64),
            counted(score.refused as u64, "refusal"),
        ),
    }
}

fn refusals(score: &Score) -> String {
    match score.refused {
        0 => "the provider would have refused no call.".into(),
        count => format!(
            "the provider would have refused {}.",
            counted(count as u64, "call")
        ),
    }
}

fn waits(service: &Service) -> String {
    let mut text = match service.waited {
        0 => "no call would have waited".into(),
        1 => format!(
            "1 call would have waited, for {}",
            duration(service.wait_max_seconds)
        ),
        count => format!(
            "{} would have waited, for {} on average and {} at most",
            counted(count as u64, "call"),
            duration(service.wait_total_seconds / count as f64),
            duration(service.wait_max_seconds),
        ),
    };
    if service.dropped_calls > 0 {
        let count = amount(service.dropped_calls as f64);
        text += &format!("; {count} would have been turned away for good");
    }
    if service.still_waiting > 0 {
        let count = amount(service.still_waiting as f64);
        text += &format!("; {count} would still be waiting at the end");
    }
    text
}

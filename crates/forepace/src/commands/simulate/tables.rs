//! Prints a simulation's report.

use forepace_sim::simulate::{Finding, Report, Service, Strategy};

use super::answer::answer;
use crate::{
    commands::trace::counted,
    output::{self, Table, amount, duration, plain},
};

pub fn print(report: &Report) -> anyhow::Result<()> {
    let answer = answer(report);
    if answer.is_none() && !report.description.is_empty() {
        output::line(plain(&report.description))?;
    }
    output::line(format_args!(
        "The limit is {} per {} ({}){}. The figures cover {}.\n",
        amount(report.limit),
        duration(report.window_seconds),
        report.kind.word(),
        (report.limit_basis.as_ref()).map_or(String::new(), |basis| format!(
            ", which is {}",
            plain(basis)
        )),
        counted(report.measured_windows as u64, "window")
    ))?;
    if let Some(answer) = &answer {
        output::line(answer)?;
    } else {
        output::line(strategies(report))?;
        if report.strategies.contains_key(&Strategy::Forepace) {
            output::line(format_args!("\n{}", agents(report)))?;
        }
    }
    if !report.expectations.is_empty() {
        output::line(format_args!("\n{}", expectations(&report.expectations)))?;
    }
    Ok(())
}

fn share(fraction: f64) -> String {
    format!("{:.1}%", fraction * 100.0)
}

/// The share that waited for a reset, and the median and 99th-percentile waits.
fn waits(service: &Service) -> [String; 3] {
    [
        service.late.map_or("-".into(), share),
        duration(service.wait_p50_seconds),
        duration(service.wait_p99_seconds),
    ]
}

fn strategies(report: &Report) -> Table {
    let mut header = vec!["STRATEGY", "REFUSED", "FAILED", "USED", "PEAK"];
    if report
        .strategies
        .values()
        .any(|score| score.urgent.is_some())
    {
        header.extend(["URGENT LATE", "URGENT P50", "URGENT P99"]);
    }
    let has_jobs = (report.strategies.values()).any(|score| score.job_delay.is_some());
    if has_jobs {
        header.push("JOB DELAY");
    }
    let mut table = Table::new(&header).numeric(1..header.len());
    for (strategy, score) in &report.strategies {
        let [refused, failed] = [score.refused, score.failed].map(|count| amount(count as f64));
        let row = [
            strategy.label().into(),
            refused,
            failed,
            share(score.used),
            share(score.peak),
        ];
        let urgent = score.urgent.iter().flat_map(waits);
        let delay = (score.job_delay).map_or("-".into(), |delay| format!("{delay:.3} windows"));
        table.row(
            row.into_iter()
                .chain(urgent)
                .chain(has_jobs.then_some(delay)),
        );
    }
    table
}

fn agents(report: &Report) -> Table {
    let header = [
        "UNDER FOREPACE",
        "CALLS",
        "USED",
        "DROPPED",
        "LATE",
        "WAIT P50",
        "WAIT P99",
    ];
    let mut table = Table::new(header).numeric(1..header.len());
    let governed = report.strategies.get(&Strategy::Forepace);
    for (name, service) in governed.iter().flat_map(|score| &score.agents) {
        let row = [
            name.clone(),
            amount(service.calls as f64),
            share(service.used),
            share(service.dropped),
        ];
        table.row(row.into_iter().chain(waits(service)));
    }
    table
}

fn expectations(findings: &[Finding]) -> Table {
    let mut table = Table::new(["EXPECTATION", "VALUE", "RESULT"]).numeric([1]);
    for Finding {
        expectation,
        value,
        met,
    } in findings
    {
        let claim = [
            Some(expectation.figure.clone()),
            expectation.minus.as_ref().map(|other| format!("- {other}")),
            expectation.at_least.map(|least| format!(">= {least}")),
            expectation.at_most.map(|most| format!("<= {most}")),
        ];
        let claim = claim.into_iter().flatten().collect::<Vec<_>>().join(" ");
        table.row([
            claim,
            amount(*value),
            if *met { "met" } else { "NOT MET" }.into(),
        ]);
    }
    table
}

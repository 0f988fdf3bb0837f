//! The demo as text. It fits a terminal of 80 columns by 24 lines.

use std::time::Duration;

use console::{Alignment, Style, pad_str, style};
use forepace_proto::Urgency;

use super::{
    agents::AGENTS,
    api::Limit,
    story::{Counts, Moment, Story, Tally},
};
use crate::{
    outlook::{self, word},
    output::{amount, duration, gauge, state_style, wrap},
};

const WIDTH: usize = 79;
const LABEL_WIDTH: usize = 23;
const SIDE_WIDTH: usize = 26;
const GAUGE_CELLS: usize = 16;
const CHART_CELLS: u32 = 48;
const CHART_LEVELS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const STORY_LINES: usize = 7;

pub fn introduction(limit: Limit, page: &str) -> String {
    format!(
        "Three agents share an API that allows {} calls in {}. They run twice,\n\
         side by side: calling it directly, and asking a real forepace daemon first.\n\
         Watch the page too: {}\n",
        amount(limit.calls.into()),
        duration(limit.window.as_secs_f64()),
        style(page).underlined(),
    )
}

/// The live picture.
pub fn frame(story: &Story, limit: Limit, now: Duration) -> String {
    let told: Vec<_> = story.moments.iter().flat_map(moment).collect();
    let recent = told
        .iter()
        .skip(told.len().saturating_sub(STORY_LINES))
        .cloned();
    let lines: Vec<_> = [
        scoreboard(story, limit),
        String::new(),
        forecast(story, limit, now),
        String::new(),
    ]
    .into_iter()
    .chain(recent)
    .collect();
    lines.join("\n")
}

pub fn moment(moment: &Moment) -> Vec<String> {
    let mut stamp = format!("{:>3} s  ", moment.at.as_secs());
    let lines = wrap(&moment.text, WIDTH - stamp.len())
        .into_iter()
        .map(|line| {
            let blank = " ".repeat(stamp.len());
            format!(
                "{}{line}",
                style(std::mem::replace(&mut stamp, blank)).dim()
            )
        });
    lines.collect()
}

pub fn scoreboard(story: &Story, limit: Limit) -> String {
    let (direct, governed) = (&story.without_forepace, &story.with_forepace);
    let quota = |tally: &Tally| {
        let used = f64::from(tally.total.served) / f64::from(limit.calls);
        let colour = if tally.total.refused > 0 {
            Style::new().red()
        } else {
            Style::new().cyan()
        };
        format!(
            "{} {:>3.0}%",
            colour.apply_to(gauge(used, GAUGE_CELLS)),
            used * 100.0
        )
    };
    let dim = |text| style(text).dim().to_string();
    let bold = |text| style(text).bold().to_string();
    let mut rows = vec![
        row("", &bold("without forepace"), &bold("with forepace")),
        row("quota used", &quota(direct), &quota(governed)),
        row(
            "",
            &dim("served  refused"),
            &dim("served  refused  held back"),
        ),
    ];
    let counts_row = |label: &str, direct: Counts, governed: Counts| {
        let held_back = count(governed.held_back, 11, Style::new().yellow());
        row(label, &calls(direct), &(calls(governed) + &held_back))
    };
    for agent in &AGENTS {
        let label = format!(
            "{:<10}{}",
            agent.name,
            style(word(agent.urgency.as_str_name())).dim()
        );
        rows.push(counts_row(
            &label,
            direct.of(agent.name),
            governed.of(agent.name),
        ));
    }
    rows.push(counts_row("all", direct.total, governed.total));
    rows.join("\n")
}

pub fn conclusion(story: &Story) -> String {
    let refusals = |tally: &Tally| {
        let critical = AGENTS
            .iter()
            .filter(|agent| agent.urgency == Urgency::Critical);
        let critical: u32 = critical.map(|agent| tally.of(agent.name).refused).sum();
        let total = style(amount(tally.total.refused.into())).bold();
        match critical {
            0 => format!("the API refused {total} calls"),
            _ => format!("the API refused {total} calls, {critical} of them critical"),
        }
    };
    format!(
        "\nWithout forepace, {}.\nWith forepace, {}.\n\nNext: `forepace init` for a config, then `forepace serve`.",
        refusals(&story.without_forepace),
        refusals(&story.with_forepace),
    )
}

fn forecast(story: &Story, limit: Limit, now: Duration) -> String {
    let state = outlook::state(&story.pool);
    let chart: String = (0..CHART_CELLS)
        .map(|cell| {
            let from = limit.window * cell / CHART_CELLS;
            match story.samples.iter().find(|sample| sample.at >= from) {
                Some(sample) => {
                    let level =
                        CHART_LEVELS.get((sample.risk * CHART_LEVELS.len() as f64) as usize);
                    state_style(sample.state)
                        .apply_to(level.unwrap_or(&'█'))
                        .to_string()
                }
                None => style('·').dim().to_string(),
            }
        })
        .collect();
    let time_left = limit.window.saturating_sub(now).as_secs();
    let mut lines = vec![format!("{:<10}{chart} reset in {time_left} s", "risk")];
    let prospect = outlook::prospect(&story.pool).unwrap_or_default();
    let mut sentence = wrap(&prospect, WIDTH - 10).into_iter();
    let colour = match story.pool.forecast {
        Some(_) => word(state.as_str_name()),
        None => "forecast".to_owned(),
    };
    // Always two lines, so that the story below stays still.
    for label in [colour.as_str(), ""] {
        lines.push(format!(
            "{:<10}{}",
            state_style(state).bold().apply_to(label),
            sentence.next().unwrap_or_default()
        ));
    }
    lines.join("\n")
}

fn row(label: &str, direct: &str, governed: &str) -> String {
    let pad = |text, width| pad_str(text, width, Alignment::Left, None);
    format!(
        "{}{}{governed}",
        pad(label, LABEL_WIDTH),
        pad(direct, SIDE_WIDTH)
    )
}

fn calls(counts: Counts) -> String {
    count(counts.served, 6, Style::new()) + &count(counts.refused, 9, Style::new().red().bold())
}

fn count(count: u32, width: usize, colour: Style) -> String {
    let colour = if count == 0 {
        Style::new().dim()
    } else {
        colour
    };
    format!("{:>width$}", colour.apply_to(amount(count.into())))
}

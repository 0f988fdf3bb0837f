//! The demo as text. It fits a terminal of 80 columns by 24 lines.

use console::{Alignment, pad_str, style};

use super::{
    api::Limit,
    scores::{Comment, Score, Scores, SideScores},
    workload::{CHAT_SHARE, Caller},
};
use crate::output::{amount, duration, gauge, percent, wrap};

const WIDTH: usize = 79;
const COLUMN_WIDTH: usize = 26;
const GAUGE_CELLS: usize = 16;
const COMMENT_LINES: usize = 7;

pub fn introduction(limit: Limit, page: &str) -> String {
    let text = format!(
        "An API allows {} calls every {}. An urgent chat uses {} of that. Once forepace has \
         seen it for a window, a batch of {} calls starts. Both run twice: retrying each 429 when \
         the API says to, and asking a real forepace daemon first.",
        amount(limit.calls.into()),
        duration(limit.window.as_secs_f64()),
        percent(CHAT_SHARE),
        amount(Caller::Batch.calls(limit).into()),
    );
    let (text, page) = (wrap(&text, WIDTH).join("\n"), style(page).underlined());
    format!("{text}\nWatch the page too: {page}\n")
}

/// The live picture.
pub fn frame(scores: &Scores, limit: Limit) -> String {
    let lines: Vec<_> = scores.comments.iter().flat_map(comment).collect();
    let recent = &lines[lines.len().saturating_sub(COMMENT_LINES)..];
    format!("{}\n\n{}", scoreboard(scores, limit), recent.join("\n"))
}

pub fn comment(comment: &Comment) -> Vec<String> {
    let mut stamp = format!("{:>3} s  ", comment.at.as_secs());
    let lines = wrap(&comment.text, WIDTH - stamp.len()).into_iter();
    let lines = lines.map(|line| {
        let blank = " ".repeat(stamp.len());
        format!(
            "{}{line}",
            style(std::mem::replace(&mut stamp, blank)).dim()
        )
    });
    lines.collect()
}

pub fn scoreboard(scores: &Scores, limit: Limit) -> String {
    let figures = |label: &str, caller: Caller, show: &dyn Fn(Score) -> String| {
        let [direct, governed] = sides(scores).map(|side| show(side.of(caller)));
        row(label, &direct, &governed)
    };
    let progress = |label: &str, caller: Caller| {
        figures(&bold(label), caller, &|score| {
            let done = f64::from(score.served) / f64::from(caller.calls(limit));
            format!(
                "{} {}",
                gauge(done, GAUGE_CELLS),
                amount(score.served.into())
            )
        })
    };
    let refusals = |caller| figures("  429s", caller, &|score| amount(score.refused.into()));
    [
        row("", &bold("without forepace"), &bold("with forepace")),
        progress("chat (high)", Caller::Chat),
        refusals(Caller::Chat),
        figures("  mean wait", Caller::Chat, &|score| {
            duration(score.mean_wait_seconds)
        }),
        figures("  longest wait", Caller::Chat, &|score| {
            duration(score.longest_wait_seconds)
        }),
        progress("batch (background)", Caller::Batch),
        refusals(Caller::Batch),
        figures("  wall time", Caller::Batch, &wall_time),
    ]
    .join("\n")
}

pub fn conclusion(scores: &Scores) -> String {
    let [direct, governed] = sides(scores).map(|side| {
        format!(
            "the chat waited up to {}, and the batch took {}",
            bold(&duration(side.of(Caller::Chat).longest_wait_seconds)),
            bold(&wall_time(side.of(Caller::Batch))),
        )
    });
    format!(
        "\nWithout forepace, {direct}.\nWith forepace, {governed}.\n\n\
         Next: put `forepace run --` before a command of your own."
    )
}

fn sides(scores: &Scores) -> [&SideScores; 2] {
    [&scores.without_forepace, &scores.with_forepace]
}

fn wall_time(score: Score) -> String {
    score.wall_seconds.map(duration).unwrap_or_default()
}

fn bold(text: &str) -> String {
    style(text).bold().to_string()
}

fn row(label: &str, direct: &str, governed: &str) -> String {
    let pad = |text| pad_str(text, COLUMN_WIDTH, Alignment::Left, None);
    format!("{}{}{governed}", pad(label), pad(direct))
}

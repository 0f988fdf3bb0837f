use std::{io, process::ExitCode};

use forepace_proto::{AskRequest, AskResponse, Explanation, Hold, Verdict};

use crate::{
    connect::{Connect, block_on},
    exit, flags, outlook,
    output::{self, amount, duration, plain},
};

#[derive(clap::Args)]
#[command(after_help = exit::HELP)]
pub struct Args {
    #[command(flatten)]
    intent: flags::Intent,
    /// Give the verdict, but charge, queue and record nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Show what each rule made of each pool
    #[arg(long)]
    explain: bool,
    /// Print only the lease's id, and a refusal's reason on standard error
    #[arg(short, long, conflicts_with_all = ["json", "explain"])]
    quiet: bool,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.intent.client(args.connect.prompt_builder()?)?;
    let request = AskRequest {
        dry_run: args.dry_run,
        explain: args.explain,
        ..args.intent.request()?
    };
    block_on(async {
        let answer = client.ask(request).await?;
        if args.json {
            output::json(&answer)?;
        } else if !args.quiet {
            print(&answer, args.dry_run)?;
        } else if answer.lease_id.is_empty() {
            output::note(headline(&answer));
        } else {
            output::line(plain(&answer.lease_id))?;
        }
        Ok(match answer.verdict() {
            Verdict::Approve => ExitCode::SUCCESS,
            Verdict::Throttle => exit::THROTTLED.into(),
            Verdict::Deny | Verdict::Unspecified => exit::DENIED.into(),
        })
    })
}

fn headline(answer: &AskResponse) -> String {
    format!(
        "{}: {}",
        outlook::word(answer.verdict().as_str_name()),
        plain(&answer.reason)
    )
}

fn print(answer: &AskResponse, dry_run: bool) -> io::Result<()> {
    let field = |label: &str, text: &str| match text {
        "" => Ok(()),
        text => output::line(format_args!("  {label:<10}{}", plain(text))),
    };
    output::line(headline(answer))?;
    if dry_run {
        field("dry run", "nothing was charged")?;
    }
    field("lease", &answer.lease_id)?;
    for (label, span) in [("expires", answer.lease_ttl), ("ask again", answer.wait)] {
        if let Some(span) = span {
            field(
                label,
                &format!("in {}", duration(span.to_std().as_secs_f64())),
            )?;
        }
    }
    field("rule", &answer.rule)?;
    field("fallbacks", &answer.fallbacks.join(", "))?;
    if let Some(shadow) = &answer.shadow {
        field(
            "shadow",
            &format!(
                "{} would {}",
                shadow.rule,
                outlook::word(shadow.verdict().as_str_name())
            ),
        )?;
    }
    for pool in &answer.outlooks {
        field("pool", &outlook::brief(pool))?;
    }
    for hold in &answer.holds {
        field("held", &held(hold))?;
    }
    answer.explanations.iter().try_for_each(explain)
}

fn held(hold: &Hold) -> String {
    let [total, reserve, urgent, peers, newcomers] = [
        hold.total,
        hold.reserve,
        hold.urgent,
        hold.peers,
        hold.newcomers,
    ]
    .map(amount);
    format!(
        "{total} of {} (reserve {reserve}, urgent {urgent}, peers {peers}, newcomers {newcomers})",
        hold.pool_id
    )
}

fn explain(explanation: &Explanation) -> io::Result<()> {
    let Explanation {
        pool_id,
        rule,
        when,
        matched,
        error,
        shadow,
        values,
    } = explanation;
    let result = match matched {
        _ if !error.is_empty() => format!("failed: {error}"),
        true => "matched".to_owned(),
        false => "did not match".to_owned(),
    };
    let mode = if *shadow { " (shadow)" } else { "" };
    output::line(format_args!(
        "\n{}",
        plain(&format!("{rule}{mode} on {pool_id}: {result}"))
    ))?;
    // A long condition is written over several lines in the config.
    let when: Vec<_> = when.lines().map(str::trim).collect();
    output::line(format_args!("  when {}", plain(when.join(" ").trim())))?;
    values
        .iter()
        .try_for_each(|(name, value)| output::line(plain(&format!("  {name} = {value}"))))
}

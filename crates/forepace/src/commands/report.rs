use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

use forepace_client::Outcome;
use forepace_proto::ReportRequest;

use crate::{
    connect::{Connect, block_on},
    exit::bad_input,
    flags, input, output,
};

#[derive(clap::Args)]
pub struct Args {
    /// What the call really cost; a pool of the lease that is left out keeps its estimate
    #[arg(value_name = "POOL=COST", value_parser = flags::cost, required_unless_present_any = ["lease", "provider"])]
    costs: Vec<(String, f64)>,
    /// The lease to settle, from `forepace ask`
    #[arg(short, long, visible_alias = "lease-id", value_name = "ID")]
    lease: Option<String>,
    /// The provider of a call made without asking [default: that of the pools]
    #[arg(long, value_name = "NAME", conflicts_with = "lease")]
    provider: Option<String>,
    #[command(flatten)]
    caller: flags::Caller,
    /// The provider's HTTP status
    #[arg(long, value_name = "CODE", value_parser = clap::value_parser!(u16).range(100..600))]
    status: Option<u16>,
    /// A header of the provider's reply; repeatable. Only rate-limit headers are sent on
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", value_parser = header)]
    headers: Vec<(String, String)>,
    /// The reply's status and headers as `curl -D` writes them; - is standard input
    #[arg(long, value_name = "FILE")]
    headers_file: Option<PathBuf>,
    /// The type of the error in the reply's body
    #[arg(long, value_name = "TEXT")]
    error_type: Option<String>,
    /// The code of the error in the reply's body
    #[arg(long, value_name = "TEXT")]
    error_code: Option<String>,
    /// The message of the error in the reply's body; its first 300 characters are sent
    #[arg(long, value_name = "TEXT")]
    error_message: Option<String>,
    /// The model that the headers are about, when no lease or cost says so
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// Makes a report without a lease safe to repeat [default: random]
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.connect.client()?;
    let head = args
        .headers_file
        .as_deref()
        .map(Head::read)
        .transpose()?
        .unwrap_or_default();
    let report = ReportRequest {
        lease_id: args.lease.unwrap_or_default(),
        provider: args.provider.unwrap_or_default(),
        identity: args.caller.identity.unwrap_or_default(),
        scope: args.caller.scope.unwrap_or_default(),
        costs: flags::distinct("pool", args.costs)?,
        status: args.status.or(head.status).unwrap_or(0).into(),
        error_type: args.error_type.unwrap_or_default(),
        error_code: args.error_code.unwrap_or_default(),
        error_message: args.error_message.unwrap_or_default(),
        request_id: args.request_id.unwrap_or_default(),
        model: args.model.unwrap_or_default(),
        ..Outcome::new()
            .headers(head.headers)
            .headers(args.headers)
            .into()
    };
    block_on(async {
        let answer = client.report(report).await?;
        match answer.applied {
            _ if args.json => output::json(&answer)?,
            true => output::line("reported")?,
            false => output::line("nothing changed: the report is a repeat, or its lease is gone")?,
        }
        Ok(ExitCode::SUCCESS)
    })
}

fn header(text: &str) -> Result<(String, String), &'static str> {
    match text
        .split_once(':')
        .map(|(name, value)| (name.trim(), value.trim()))
    {
        Some((name, value)) if http::HeaderName::try_from(name).is_ok() => {
            Ok((name.to_owned(), value.to_owned()))
        }
        _ => Err("write a header as NAME: VALUE"),
    }
}

/// A reply's status line and headers.
#[derive(Debug, Default, PartialEq)]
struct Head {
    status: Option<u16>,
    headers: Vec<(String, String)>,
}

impl Head {
    fn read(path: &Path) -> anyhow::Result<Self> {
        let bytes = input::read_bytes(path)?;
        // HTTP allows any byte in a header or a body, and those that matter here are ASCII.
        let text = forepace_server::decode_text(&bytes)
            .unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned());
        Self::parse(&text).map_err(|error| bad_input(format!("{}: {error}", input::name(path))))
    }

    /// Takes the last reply, where redirects left several, and stops at a body, as `curl -i` adds.
    fn parse(text: &str) -> Result<Self, String> {
        let mut head = Self::default();
        let mut ended = false;
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            if line.is_empty() {
                ended = head != Self::default();
            } else if line
                .get(..5)
                .is_some_and(|start| start.eq_ignore_ascii_case("HTTP/"))
            {
                let status = line
                    .split_whitespace()
                    .nth(1)
                    .and_then(|code| code.parse().ok());
                (head, ended) = (
                    Self {
                        status,
                        headers: Vec::new(),
                    },
                    false,
                );
            } else if ended {
                break;
            } else {
                // The line is not quoted, as it may hold a credential.
                head.headers
                    .push(header(line).map_err(|error| format!("line {number}: {error}"))?);
            }
        }
        Ok(head)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_reply_is_read_and_its_body_is_not() {
        let text =
            "\nHTTP/1.1 302 Found\r\nage: 9\r\n\r\nHTTP/2 429 \r\nRetry-After: 3\r\n\r\nage: 1";
        let headers = vec![("Retry-After".to_owned(), "3".to_owned())];
        assert_eq!(
            Head::parse(text),
            Ok(Head {
                status: Some(429),
                headers
            })
        );
    }

    #[test]
    fn a_line_that_is_no_header_is_named() {
        assert!(
            Head::parse("age: 1\n{\"a\": 1}")
                .unwrap_err()
                .starts_with("line 2:")
        );
    }
}

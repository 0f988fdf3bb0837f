use std::process::ExitCode;

use anyhow::ensure;
use forepace_engine::Urgency;
use forepace_server::{Role, TokenHash, TokenSettings, new_token};
use serde_json::{Value, json};

use crate::output;

#[derive(clap::Args)]
#[command(after_help = "\
The config entry goes to standard output and the token to standard error, so this adds the one and shows the other:
  forepace token ci >> forepace.toml")]
pub struct Args {
    /// The entry's name in the config
    name: String,
    /// agent (asks and reports), reader (sees everything) or operator (both, as any identity, and may pause, resume and adjust)
    #[arg(long, default_value = "agent")]
    role: Role,
    /// The identity that the agent asks as [default: NAME]
    #[arg(long)]
    identity: Option<String>,
    /// The highest urgency that the agent may claim [default: normal]
    #[arg(long, value_name = "URGENCY", value_parser = |text: &str| Urgency::try_from(text.to_owned()))]
    max_urgency: Option<Urgency>,
    /// A provider that the agent may use; repeat it for more [default: all]
    #[arg(long = "provider", value_name = "NAME", value_delimiter = ',')]
    providers: Option<Vec<String>>,
    /// A scope that the agent may name, with those under it; repeat it for more [default: all]
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Option<Vec<String>>,
    /// Print the token, its hash and the entry as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    ensure!(
        !args.name.is_empty() && args.name.chars().all(plain),
        "a token's name has only letters, digits, - and _; give any other identity with --identity"
    );
    let token = new_token();
    let settings = TokenSettings {
        sha256: TokenHash::of(&token),
        role: args.role,
        identity: args.identity,
        max_urgency: args.max_urgency,
        providers: args.providers,
        scopes: args.scopes,
    };
    settings.check(&args.name)?;

    // It begins with a line break, in case the file that it is appended to ends without one.
    let mut entry = format!("\n[access.tokens.{}]", args.name);
    if let Value::Object(fields) = serde_json::to_value(&settings)? {
        for (key, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
            // JSON's strings and lists of strings are TOML's too.
            entry += &format!("\n{key} = {value}");
        }
    }
    if args.json {
        output::json(
            &json!({ "token": token, "sha256": settings.sha256, "config": entry + "\n" }),
        )?;
    } else {
        output::line(entry)?;
        output::note(format_args!(
            "\nThe token, which is not stored and cannot be shown again:\n{token}"
        ));
    }
    Ok(ExitCode::SUCCESS)
}

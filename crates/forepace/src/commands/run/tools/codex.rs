//! Codex ignores `OPENAI_BASE_URL`, and takes its base URL from a config key.

use std::{env, ffi::OsString, path::PathBuf};

use figment::{
    Figment,
    providers::{Format, Toml},
};
use forepace_proxy::Upstream;
use forepace_server::read_text;

use super::parse_upstream;
use crate::flags::variable;

pub const NAME: &str = "codex";
const KEY: &str = "openai_base_url";

/// The base URL that the user set on Codex's command line, or else in its config.
pub fn upstream(command: &[OsString]) -> anyhow::Result<Option<Upstream>> {
    let given = overrides(command)
        .into_iter()
        .rev()
        .find_map(|(_, setting)| {
            let (key, value) = setting.split_once('=')?;
            (key.trim() == KEY).then(|| value.trim().trim_matches(['"', '\'']).to_owned())
        });
    let url = given.or_else(configured).filter(|url| !url.is_empty());
    url.map(|url| parse_upstream(KEY, &url)).transpose()
}

/// A config that cannot be read is left for Codex to complain of.
fn configured() -> Option<String> {
    let home = variable("CODEX_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".codex")))?;
    let text = read_text(&home.join("config.toml")).ok()?;
    Figment::from(Toml::string(&text)).extract_inner(KEY).ok()
}

/// Ours follows the user's last `-c`: the last one wins, and those after a subcommand can replace
/// all those before it.
pub fn set_base_url(command: &mut Vec<OsString>, url: &str) {
    let at = overrides(command).last().map_or(1, |(index, _)| index + 1);
    command.splice(at..at, ["-c".into(), format!("{KEY}=\"{url}\"").into()]);
}

/// Each `-c KEY=VALUE`, with the index of its last argument.
fn overrides(command: &[OsString]) -> Vec<(usize, &str)> {
    let words = command.iter().map(|word| word.to_str().unwrap_or_default());
    let mut words = words
        .enumerate()
        .skip(1)
        .take_while(|(_, word)| *word != "--");
    let mut found = Vec::new();
    while let Some((index, word)) = words.next() {
        if ["-c", "--config"].contains(&word) {
            found.extend(words.next());
        } else if let Some(setting) = word.strip_prefix("--config=").or(word.strip_prefix("-c")) {
            found.push((index, setting.trim_start_matches('=')));
        }
    }
    found
}

//! Reads a config from its sources, and says what is wrong with it in the operator's terms.

use std::{
    fmt::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow, bail};
use figment::{
    Figment,
    error::{Actual, Kind},
    providers::{Env, Format, Toml},
    value::{Dict, Value},
};
use forepace_engine::{CheckedSettings, PriceFile, Settings};
use serde::de::DeserializeOwned;

use super::{Config, ShellSettings};
use crate::{
    limits::{MAX_CONFIG_BYTES, MAX_PRICE_FILE_BYTES},
    text::read_text_within,
};

/// The sections of [`Settings`]. The rest belong to [`ShellSettings`].
const GOVERNING: [&str; 8] = [
    "budgets",
    "identities",
    "money",
    "policy",
    "pools",
    "prices",
    "providers",
    "rules",
];

const POOL_HEADER: &str = r#"[pools."acme/requests"]"#;

/// Where a config comes from.
#[derive(Clone, Debug, Default)]
pub struct ConfigSource {
    pub file: Option<PathBuf>,
    /// Leave out the `FOREPACE_` variables.
    pub ignore_variables: bool,
    pub flags: Flags,
}

/// The settings that the command line can override.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    pub data_dir: Option<PathBuf>,
    pub grpc: Option<String>,
    pub http: Option<String>,
}

impl ConfigSource {
    pub fn load(&self) -> anyhow::Result<Config> {
        self.parse(&self.read()?)
    }

    pub(crate) fn read(&self) -> anyhow::Result<String> {
        match &self.file {
            Some(path) => read_text_within(path, MAX_CONFIG_BYTES),
            None => Ok(String::new()),
        }
    }

    /// Like [`ConfigSource::load`], with this text in place of the file's.
    pub fn parse(&self, text: &str) -> anyhow::Result<Config> {
        let config = self.build(text);
        match &self.file {
            Some(path) => config.with_context(|| path.display().to_string()),
            None => config,
        }
    }

    fn build(&self, text: &str) -> anyhow::Result<Config> {
        let mut layers = Figment::from(Toml::string(text));
        if !self.ignore_variables {
            layers = layers.merge(variables());
        }
        let sections: Dict = layers.extract().map_err(|error| syntax_error(&error))?;
        let (governing, rest) =
            (sections.into_iter()).partition(|(name, _)| GOVERNING.contains(&name.as_str()));

        let mut shell: ShellSettings = extract(rest)?;
        let directory = self.file.as_deref().and_then(Path::parent);
        let directory = directory.unwrap_or(Path::new(""));
        shell.resolve_paths(directory);
        let (server, flags) = (&mut shell.server, self.flags.clone());
        server.data_dir = flags.data_dir.or(server.data_dir.take());
        let addresses = [
            ("--grpc", flags.grpc, &mut server.grpc),
            ("--http", flags.http, &mut server.http),
        ];
        for (flag, text, address) in addresses {
            if let Some(text) = text {
                *address = text.parse().map_err(|error| anyhow!("{flag}: {error}"))?;
            }
        }
        shell.check()?;

        let mut settings: Settings = extract(governing)?;
        if let Some(path) = &mut settings.money.price_file {
            *path = directory.join(&path);
        }
        let settings = add_price_file(settings.check()?).context("money.price_file")?;
        Ok(Config { settings, shell })
    }
}

fn add_price_file(settings: CheckedSettings) -> anyhow::Result<CheckedSettings> {
    let Some(path) = &settings.settings().money.price_file else {
        return Ok(settings);
    };
    let file = PriceFile::parse(&read_text_within(path, MAX_PRICE_FILE_BYTES)?);
    let file = file.map_err(|problem| anyhow!("{}: {problem}", path.display()))?;
    Ok(settings.with_price_file(file))
}

/// `FOREPACE_SECTION__KEY`. Variables with no double underscore are the clients' and the flags'.
fn variables() -> Env {
    Env::prefixed("FOREPACE_")
        .filter(|name| name.as_str().contains("__"))
        .split("__")
}

/// Leaves out the parser's quotation of the line, which might hold a secret.
fn syntax_error(error: &figment::Error) -> anyhow::Error {
    let text = error.kind.to_string();
    let quoted = |line: &str| {
        let gutter = line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ');
        gutter.starts_with('|')
    };
    let lines: Vec<_> = text.lines().filter(|line| !quoted(line)).collect();
    let message = lines.join(": ");
    let hint = if message.contains("invalid table header") {
        format!("; a name with a slash needs quotes, like {POOL_HEADER}")
    } else if message.contains("expected newline") || message.contains("invalid string") {
        "; text and durations need quotes, like window = \"10m\"".to_owned()
    } else {
        String::new()
    };
    anyhow!("{message}{hint}")
}

fn extract<T: DeserializeOwned>(sections: Dict) -> anyhow::Result<T> {
    let error = match Value::from(sections).deserialize() {
        Ok(value) => return Ok(value),
        Err(error) => error,
    };
    let in_misnamed_pool =
        matches!(&error.path[..], [section, id, _] if section == "pools" && !id.contains('/'));
    let in_provider = matches!(&error.path[..], [section, _, _] if section == "providers");
    let problem = match &error.kind {
        Kind::UnknownField(..) if in_misnamed_pool => {
            format!("unknown key; a pool is declared like {POOL_HEADER}")
        }
        Kind::UnknownField(name, _) if name == "limit" && in_provider => {
            format!("unknown key; a limit belongs to a pool, like {POOL_HEADER}")
        }
        Kind::UnknownField(name, known) => {
            let sections = GOVERNING.iter().filter(|_| error.path.len() <= 1);
            let known: Vec<_> = known.iter().chain(sections).copied().collect();
            format!("unknown key{}", hint(name, &known))
        }
        Kind::UnknownVariant(name, known) => format!("unknown {name:?}{}", hint(name, known)),
        Kind::MissingField(name) => format!("{name} is missing"),
        Kind::InvalidType(found, wanted) => {
            let example = (error.path.last().and_then(|key| example(key)))
                .map_or_else(String::new, |text| format!("; write it like {text}"));
            format!(
                "expected {}, found {}{example}",
                plain(wanted),
                type_of(found)
            )
        }
        Kind::InvalidValue(found, wanted) => format!("expected {}, found {found}", plain(wanted)),
        other => other.to_string(),
    };
    let dotted = error.path.join(".");
    if variables().iter().any(|(name, _)| name == dotted.as_str()) {
        bail!(
            "FOREPACE_{}: {problem}",
            error.path.join("__").to_uppercase()
        );
    }
    bail!("{}: {problem}", key(&error.path))
}

fn hint(name: &str, known: &[&str]) -> String {
    match forepace_engine::suggestion(name, known.iter().copied()) {
        nearest if nearest.is_empty() => format!("; expected one of {}", known.join(", ")),
        nearest => nearest,
    }
}

/// For the keys whose type is most often mistaken.
fn example(key: &str) -> Option<&'static str> {
    Some(match key {
        "pools" => POOL_HEADER,
        "budgets" => "[[budgets]]",
        "rules" => "[[rules]]",
        "reserve" => r#"{ high = "15%" }"#,
        "window" | "wait" | "lease_ttl" | "interval" | "max_age" => r#""10m""#,
        "grpc" | "http" => r#""127.0.0.1:7411""#,
        _ => return None,
    })
}

/// A path as TOML would write it: `pools."acme/requests".limit` or `rules[2].when`.
fn key(path: &[String]) -> String {
    let mut key = String::new();
    for part in path {
        let bare = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        let _ = match part.parse::<usize>() {
            Ok(index) => write!(key, "[{index}]"),
            _ if part.chars().all(bare) => write!(key, ".{part}"),
            _ => write!(key, ".{part:?}"),
        };
    }
    key.trim_start_matches('.').to_owned()
}

/// Serde's name for a type, in TOML's words.
fn plain(wanted: &str) -> &str {
    match wanted {
        "f64" => "a number",
        "usize" | "u64" | "u32" => "a whole number, 0 or more",
        "a boolean" => "true or false",
        "a string" | "path string" => "text in quotes",
        "a sequence" => "a list",
        _ if wanted == "a map" || wanted.starts_with("struct ") => "a table",
        _ => wanted,
    }
}

/// Not the value itself, which might be a misplaced secret.
fn type_of(found: &Actual) -> &'static str {
    match found {
        Actual::Bool(_) => "true or false",
        Actual::Unsigned(_) | Actual::Signed(_) | Actual::Float(_) => "a number",
        Actual::Char(_) | Actual::Str(_) => "text",
        Actual::Seq => "a list",
        Actual::Map => "a table",
        _ => "something else",
    }
}

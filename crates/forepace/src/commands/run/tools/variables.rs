//! The environment variables from which SDKs and tools take a base URL.

use std::{ffi::OsString, fs, path::Path};

use forepace_proxy::{Api, Upstream};
use forepace_server::decode_text;

use super::parse_upstream;
use crate::flags::variable;

pub struct Variable {
    api: Api,
    pub name: &'static str,
    /// What its readers expect after the base URL.
    pub suffix: &'static str,
}

/// Each provider's own variable comes first. The others are LiteLLM's, LangChain's and Actions'.
const VARIABLES: [Variable; 9] = [
    Variable::new(Api::OpenAi, "OPENAI_BASE_URL", ""),
    Variable::new(Api::OpenAi, "OPENAI_API_BASE", ""),
    Variable::new(Api::Anthropic, "ANTHROPIC_BASE_URL", ""),
    Variable::new(Api::Anthropic, "ANTHROPIC_API_URL", ""),
    Variable::new(Api::Anthropic, "ANTHROPIC_API_BASE", ""),
    Variable::new(Api::Gemini, "GOOGLE_GEMINI_BASE_URL", ""),
    Variable::new(Api::Gemini, "GEMINI_API_BASE", "/v1beta"),
    Variable::new(Api::GitHub, "GITHUB_API_URL", ""),
    Variable::new(Api::GitHub, "GITHUB_GRAPHQL_URL", "/graphql"),
];

impl Variable {
    const fn new(api: Api, name: &'static str, suffix: &'static str) -> Self {
        Self { api, name, suffix }
    }

    /// The base URL that it is set to, and the suffix if it has it.
    pub fn read(&self) -> anyhow::Result<Option<(Upstream, &'static str)>> {
        let Some(url) = variable(self.name) else {
            return Ok(None);
        };
        let (base, suffix) = match url.trim_end_matches('/').strip_suffix(self.suffix) {
            Some(base) => (base, self.suffix),
            None => (url.as_str(), ""),
        };
        Ok(Some((parse_upstream(self.name, base)?, suffix)))
    }
}

pub fn of(api: Api) -> impl Iterator<Item = &'static Variable> {
    VARIABLES.iter().filter(move |variable| variable.api == api)
}

/// The first base URL that is set for this API.
pub fn upstream(api: Api) -> anyhow::Result<Option<Upstream>> {
    let first = of(api).find_map(|variable| variable.read().transpose());
    Ok(first.transpose()?.map(|(upstream, _)| upstream))
}

/// A variable of this API that the working directory's `.env` sets. Loaders of that file give way to
/// the environment, so ours would send a gateway's key to the provider. Nor is the file's URL used,
/// since a command that never loads the file would then send its key there.
pub fn set_in_dotenv(api: Api) -> Option<&'static str> {
    let path = Some(Path::new(".env")).filter(|path| path.is_file())?;
    let bytes = fs::read(path).ok()?;
    let text = decode_text(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
    let mut assignments = text.lines().filter_map(|line| line.split_once('='));
    assignments.find_map(|(name, value)| {
        let name = name.trim().trim_start_matches("export ").trim();
        let known = of(api).find(|variable| variable.name == name)?;
        value
            .contains(|c: char| c.is_alphanumeric())
            .then_some(known.name)
    })
}

/// Without this, SDKs would send calls for 127.0.0.1 to `HTTP_PROXY`, with their keys in clear.
pub fn no_proxy() -> impl Iterator<Item = (&'static str, OsString)> {
    let spellings = [("NO_PROXY", "no_proxy"), ("no_proxy", "NO_PROXY")];
    spellings.into_iter().map(|(name, other)| {
        let list = match variable(name).or_else(|| variable(other)) {
            None => "127.0.0.1".to_owned(),
            // Some clients know the star only when it stands alone.
            Some(list) if list == "*" => list,
            Some(list) => format!("{list},127.0.0.1"),
        };
        (name, list.into())
    })
}

/// Claude Code turns these features off behind any base URL, in case it is not Anthropic's API.
pub fn claude_code() -> impl Iterator<Item = (&'static str, OsString)> {
    let features = [
        ("ENABLE_TOOL_SEARCH", "true"),
        ("CLAUDE_CODE_ENABLE_FINE_GRAINED_TOOL_STREAMING", "1"),
    ];
    let unset = features
        .into_iter()
        .filter(|(name, _)| variable(name).is_none());
    unset.map(|(name, value)| (name, value.into()))
}

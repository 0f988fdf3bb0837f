use crate::keyword::keyword;

/// Others are learned from replies, and can be asked on from then.
const GITHUB_RESOURCES: &[&str] = &[
    "core",
    "search",
    "graphql",
    "code_search",
    "integration_manifest",
    "source_import",
    "code_scanning_upload",
    "code_scanning_autofix",
    "actions_runner_registration",
    "scim",
    "dependency_snapshots",
    "dependency_sbom",
    "audit_log",
];

keyword! {
    /// How to read a provider's replies.
    Kind {
        Github = "github",
        Openai = "openai",
        Azure = "azure",
        Groq = "groq",
        Anthropic = "anthropic",
        Claude = "claude",
        Codex = "codex",
        Generic = "generic",
    }
}

impl Kind {
    /// The last parts of the names that its pools have. Empty when they can be anything.
    pub fn usual_pools(self) -> &'static [&'static str] {
        match self {
            Self::Github => GITHUB_RESOURCES,
            Self::Openai | Self::Azure | Self::Groq => &["requests", "tokens", "images"],
            Self::Anthropic => &["requests", "input_tokens", "output_tokens", "tokens"],
            Self::Claude => &[
                "five_hour",
                "seven_day",
                "seven_day_opus",
                "seven_day_sonnet",
                "requests",
                "input_tokens",
                "output_tokens",
            ],
            Self::Codex => &["five_hour", "one_day", "seven_day", "requests", "tokens"],
            Self::Generic => &[],
        }
    }

    /// Whether such a provider could have a pool of this name, which no reply has shown yet.
    pub fn may_have(self, name: &str) -> bool {
        let last = name.rsplit('/').next().unwrap_or(name);
        match self {
            Self::Generic => true,
            Self::Github => GITHUB_RESOURCES.contains(&name),
            _ => self.usual_pools().contains(&last),
        }
    }

    /// Whether it charges an estimate when a call arrives, and keeps that whatever the call uses.
    pub fn charges_on_arrival(self) -> bool {
        matches!(self, Self::Openai | Self::Azure)
    }

    /// Whether each call counts toward one pool only, which its reply names.
    pub fn names_the_pool(self) -> bool {
        self == Self::Github
    }

    /// Whether a call that was served with this status costs nothing.
    pub fn is_free(self, status: u32) -> bool {
        self == Self::Github && matches!(status, 304 | 401)
    }
}

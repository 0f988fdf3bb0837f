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
        Gemini = "gemini",
        Openrouter = "openrouter",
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
            Self::Gemini => &["requests", "input_tokens", "tokens"],
            Self::Openrouter => &["requests", "tokens"],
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

    /// Whether it may charge a call's output cap on arrival, and keep that whatever the call uses.
    /// OpenAI's guide says so and recorded replies say otherwise, so only readings can tell.
    pub fn may_charge_the_cap(self) -> bool {
        matches!(self, Self::Openai | Self::Azure)
    }

    /// Whether it lets a call in only if the prompt and the whole output cap fit.
    pub fn admits_on_the_cap(self) -> bool {
        self == Self::Groq
    }

    /// Whether it is known to count a request and its prompt when the call arrives.
    pub fn counts_on_arrival(self) -> bool {
        !matches!(self, Self::Github | Self::Generic)
    }

    /// Whether input that is read from the cache counts toward this model's limits.
    pub fn counts_cached_input(self, model: &str) -> bool {
        match self {
            Self::Anthropic | Self::Claude => {
                model.starts_with("claude-3") && model.contains("haiku")
            }
            Self::Groq => false,
            _ => true,
        }
    }

    /// Whether only a refusal states a limit, so that nothing would show it being raised.
    pub fn states_limits_only_in_refusals(self) -> bool {
        matches!(self, Self::Gemini | Self::Openrouter)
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

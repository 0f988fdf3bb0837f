//! From a described call to the pools that it draws on.

mod github;
mod models;

use std::time::Duration;

pub use self::{
    github::SECONDARY_PREFIX,
    models::{family, undated},
};
use crate::Kind;

/// The pools that all of OpenRouter's free models share.
pub const FREE_MODELS: &str = "free";

/// A request, as its caller describes it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request<'a> {
    pub host: &'a str,
    pub method: &'a str,
    pub path: &'a str,
    pub model: &'a str,
    /// The caller's word for the kind of API.
    pub api: Option<Kind>,
}

/// What a request draws on. No part of its path is in here, apart from the model and `template`.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    /// Whose conventions it follows.
    pub api: Kind,
    pub model: String,
    /// What its pools' names begin with: the model, an endpoint such as `files`, or nothing.
    pub group: String,
    /// What its pools' names end with.
    pub dimensions: Vec<&'static str>,
    /// Its pools go by their plain names, such as `requests`, in budgets and rules.
    pub plain_names: bool,
    /// It counts toward no primary limit.
    pub is_free: bool,
    /// The model writes output for it.
    pub generates: bool,
    /// Unless it is streamed, its reply's headers are read when the output is complete.
    pub read_at_end: bool,
    /// What it has in common with the calls whose replies will name the same pool.
    pub template: Option<String>,
    pub secondary: Vec<SecondaryLimit>,
}

/// A limit that the provider documents and no reply shows.
#[derive(Clone, Debug, PartialEq)]
pub struct SecondaryLimit {
    pub name: String,
    pub unit: &'static str,
    pub limit: f64,
    /// Absent for a limit on calls in flight.
    pub window: Option<Duration>,
    pub cost: f64,
}

/// What a pool counts, as far as its name tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dimension {
    Calls,
    Points,
    InputTokens,
    OutputTokens,
    /// Input and output together.
    Tokens,
}

impl Dimension {
    pub fn of(pool_id: &str) -> Self {
        match pool_id.rsplit('/').next().unwrap_or(pool_id) {
            "graphql" => Self::Points,
            name if name.contains("input_tokens") => Self::InputTokens,
            name if name.contains("output_tokens") => Self::OutputTokens,
            name if name.contains("tokens") => Self::Tokens,
            _ => Self::Calls,
        }
    }
}

/// The kind of API at a well-known host. Its word is also the name of the default provider.
pub fn kind_of_host(host: &str) -> Option<Kind> {
    let host = host.split(':').next()?.to_ascii_lowercase();
    let host = host.trim_end_matches('.');
    let domains = [
        ("api.github.com", Kind::Github),
        ("uploads.github.com", Kind::Github),
        ("api.openai.com", Kind::Openai),
        ("openai.azure.com", Kind::Azure),
        ("api.groq.com", Kind::Groq),
        ("api.anthropic.com", Kind::Anthropic),
        ("generativelanguage.googleapis.com", Kind::Gemini),
        ("openrouter.ai", Kind::Openrouter),
        ("chatgpt.com", Kind::Codex),
    ];
    domains.into_iter().find_map(|(domain, kind)| {
        let subdomain = host.strip_suffix(domain)?;
        (subdomain.is_empty() || subdomain.ends_with('.')).then_some(kind)
    })
}

impl Route {
    /// `kind` is the provider's in the config. If that is generic, the caller's word decides, then
    /// the host, then the shape of the path.
    pub fn of(request: &Request, kind: Kind) -> Self {
        let path = request.path.split(['?', '#']).next().unwrap_or_default();
        let segments: Vec<&str> = path.split('/').filter(|part| !part.is_empty()).collect();
        let api = match (kind, request.api) {
            (_, Some(Kind::Generic)) => Kind::Generic,
            (Kind::Generic, api) => api
                .or_else(|| kind_of_host(request.host))
                .unwrap_or_else(|| models::api_of_path(request, &segments)),
            (kind, _) => kind,
        };
        match api {
            Kind::Generic => Self::plain(api, "requests"),
            Kind::Github => github::route(request.method, &segments),
            _ => models::route(api, request, &segments),
        }
    }

    fn plain(api: Kind, name: &'static str) -> Self {
        Self {
            api,
            model: String::new(),
            group: String::new(),
            dimensions: vec![name],
            plain_names: false,
            is_free: false,
            generates: false,
            read_at_end: false,
            template: None,
            secondary: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `call` is the provider's kind, the method, the path and the model.
    fn route(call: &str) -> Route {
        let mut words = call.split(' ');
        let mut word = || words.next().unwrap_or_default();
        let kind = word().parse().unwrap();
        let request = Request {
            method: word(),
            path: word(),
            model: word(),
            ..Request::default()
        };
        Route::of(&request, kind)
    }

    #[test]
    fn each_call_finds_its_pools() {
        for line in [
            "openai POST /v1/chat/completions gpt-4o = gpt-4o: requests tokens",
            "openai POST /v1/embeddings small = small: requests tokens",
            "openai POST /v1/audio/transcriptions whisper-1 = whisper-1: requests",
            "openai POST /v1/audio/transcriptions = transcriptions: requests",
            "openai GET /v1/files/file-abc/content = files: requests",
            "openai POST /v1/batches = batches: requests",
            "openai POST /v1/responses/input_tokens gpt-4o = count_tokens: requests",
            "openai GET /v1/responses/resp_1 = responses: requests",
            "openai GET /v1/something-new = : requests",
            "openai POST /v1/responses a*b//c = a_b/c: requests tokens",
            "azure POST /openai/deployments/east/chat/completions m = east: requests tokens",
            "anthropic POST /v1/messages?beta=true m = m: requests input_tokens output_tokens",
            "anthropic POST /v1/messages/count_tokens m = count_tokens: requests",
            "anthropic POST /v1/messages/batches = batches: requests",
            "gemini POST /v1beta/models/flash:streamGenerateContent = flash: requests input_tokens",
            "gemini POST /v1beta/openai/chat/completions models/pro = pro: requests input_tokens",
            "gemini POST /v1beta/models/flash:countTokens = count_tokens: requests",
            "generic POST /gateway/v1/chat/completions m = m: requests tokens",
            "generic POST /v1/messages m = m: requests input_tokens output_tokens",
            "generic POST /channels/7/messages = : requests",
            "github GET /repos/a/search/issues = : core",
            "github GET /api/v3/search/code = : code_search",
            "github GET /search/issues = : search",
            "github POST /api/graphql = : graphql",
            "github GET /orgs/acme/audit-log = : audit_log",
            "github GET /repos/a/b/dependency-graph/sbom = : dependency_sbom",
        ] {
            let (call, expected) = line.split_once(" = ").unwrap();
            let route = route(call);
            let found = format!("{}: {}", route.group, route.dimensions.join(" "));
            assert_eq!(found, expected, "{call}");
        }
    }

    #[test]
    fn a_template_leaves_out_owners_and_ids() {
        let template = |path: &str| route(&format!("github GET {path}")).template;
        assert_eq!(
            template("/repos/a/b/issues/7"),
            template("/repos/c/d/issues/9")
        );
        assert_ne!(template("/orgs/a/new-thing"), template("/orgs/a/repos"));
    }

    #[test]
    fn a_write_costs_more_secondary_points_and_may_create_content() {
        let costs = |call: &str| -> Vec<_> {
            let limits = route(call).secondary.into_iter();
            limits
                .map(|limit| format!("{} {}", &limit.name[SECONDARY_PREFIX.len()..], limit.cost))
                .collect()
        };
        assert_eq!(
            costs("github GET /repos/a/b/pulls"),
            ["in_flight 1", "pulls_points 1"]
        );
        assert_eq!(
            costs("github POST /repos/a/b/issues/1/comments"),
            [
                "in_flight 1",
                "issues_points 5",
                "content_minute 1",
                "content_hour 1"
            ]
        );
    }

    #[test]
    fn only_a_whole_domain_is_known() {
        assert_eq!(kind_of_host("Acme.openai.azure.com:443"), Some(Kind::Azure));
        assert_eq!(kind_of_host("notopenrouter.ai"), None);
    }
}

//! Which provider a listener stands for, and how a request's path maps onto its upstream.

use forepace_proto::CallDescription;

use crate::Upstream;

/// Where GitHub Enterprise Server has its REST API, and so where tools look on any other host.
const ENTERPRISE_REST: &str = "/api/v3";
const ENTERPRISE_GRAPHQL: &str = "/api/graphql";
const CHATGPT: &str = "/backend-api/codex";

/// The kind of API, which sets the format of refusals and the daemon's choice of pools.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Api {
    OpenAi,
    Anthropic,
    Gemini,
    GitHub,
}

impl Api {
    pub const ALL: [Self; 4] = [Self::OpenAi, Self::Anthropic, Self::Gemini, Self::GitHub];

    /// Also the name of the provider that defines it.
    pub fn name(self) -> &'static str {
        match self {
            Self::OpenAi => "openai",
            Self::Anthropic => "anthropic",
            Self::Gemini => "gemini",
            Self::GitHub => "github",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        (Self::ALL.into_iter()).find(|api| api.name().eq_ignore_ascii_case(name))
    }

    /// The base URL that the provider's own SDK uses.
    pub fn default_upstream(self) -> Upstream {
        match self {
            Self::OpenAi => Upstream::https("api.openai.com", "/v1"),
            Self::Anthropic => Upstream::https("api.anthropic.com", ""),
            Self::Gemini => Upstream::https("generativelanguage.googleapis.com", ""),
            Self::GitHub => Upstream::https("api.github.com", ""),
        }
    }
}

/// A provider, and the one place to which its calls are sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// Its name in the daemon's config. If it is empty, the daemon goes by the host and the API.
    pub provider: String,
    /// Absent where only the daemon's config knows.
    pub api: Option<Api>,
    pub upstream: Upstream,
}

impl Route {
    /// The route of a provider that needs no settings.
    pub fn built_in(name: &str) -> Option<Self> {
        Api::named(name).map(|api| Self {
            provider: api.name().to_owned(),
            api: Some(api),
            upstream: api.default_upstream(),
        })
    }

    /// Codex has one base URL for keys and for ChatGPT logins, but OpenAI serves them on two hosts.
    pub(crate) fn for_chatgpt(&self) -> Option<Self> {
        (self.upstream == Api::OpenAi.default_upstream()).then(|| Self {
            upstream: Upstream::https("chatgpt.com", CHATGPT),
            ..self.clone()
        })
    }

    /// A call to this route, as far as the daemon needs it to tell the provider.
    pub(crate) fn call(&self) -> CallDescription {
        CallDescription {
            provider: self.provider.clone(),
            api: self.api.map_or("", Api::name).to_owned(),
            host: self.upstream.host().to_owned(),
            method: "GET".to_owned(),
            route: "/".to_owned(),
            ..CallDescription::default()
        }
    }

    /// The path to ask the upstream for, and the part of `path` that belongs to the client's base
    /// URL. That base URL may repeat the upstream's path or leave it out.
    pub(crate) fn map(&self, path: &str) -> (String, &str) {
        let base = self.upstream.path();
        let (mount, rest) = match (self.api, below(base, path)) {
            (Some(Api::GitHub), _) if path == ENTERPRISE_GRAPHQL => (ENTERPRISE_REST, "/graphql"),
            (Some(Api::GitHub), _) if let Some(rest) = below(ENTERPRISE_REST, path) => {
                (ENTERPRISE_REST, rest)
            }
            (_, Some(rest)) => (base, rest),
            (_, None) if base == CHATGPT => ("", below("/v1", path).unwrap_or(path)),
            (_, None) => ("", path),
        };
        let mapped = match (self.api, rest) {
            (Some(Api::GitHub), "/graphql") if let Some(root) = self.enterprise_root() => {
                format!("{root}{ENTERPRISE_GRAPHQL}")
            }
            // The AI SDK reads ANTHROPIC_BASE_URL too, but expects it to end in the version.
            (Some(Api::Anthropic), "/messages") if base.is_empty() => "/v1/messages".to_owned(),
            // LiteLLM needs the version in GEMINI_API_BASE for chat, but adds its own for files.
            (Some(Api::Gemini), _)
                if let Some(own) = below("/v1beta", rest)
                    && (own.starts_with("/v1beta/") || own.starts_with("/upload/")) =>
            {
                format!("{base}{own}")
            }
            _ => format!("{base}{rest}"),
        };
        (mapped, mount)
    }

    pub(crate) fn enterprise_root(&self) -> Option<&str> {
        self.upstream.path().strip_suffix(ENTERPRISE_REST)
    }
}

/// What follows `prefix` in `path`, if `prefix` is whole segments of it.
fn below<'a>(prefix: &str, path: &'a str) -> Option<&'a str> {
    (path.strip_prefix(prefix)).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

#[cfg(test)]
mod tests {
    use super::{Api::*, *};

    #[test]
    fn paths_map_onto_the_upstream() {
        for (api, base, path, mapped, mount) in [
            (OpenAi, "/v1", "/v1/responses", "/v1/responses", "/v1"),
            (OpenAi, "/v1", "/responses", "/v1/responses", ""),
            (OpenAi, "/v1", "/v1beta/x", "/v1/v1beta/x", ""),
            (OpenAi, "", "/v1/responses", "/v1/responses", ""),
            (OpenAi, CHATGPT, "/v1/a", "/backend-api/codex/a", ""),
            (Anthropic, "", "/messages", "/v1/messages", ""),
            (Gemini, "/gw", "/upload/files", "/gw/upload/files", ""),
            (Gemini, "", "/v1beta/v1beta/files", "/v1beta/files", ""),
            (GitHub, "", "/api/v3/user", "/user", "/api/v3"),
            (GitHub, "", "/api/graphql", "/graphql", "/api/v3"),
            (GitHub, "/api/v3", "/user", "/api/v3/user", ""),
            (GitHub, "/api/v3", "/graphql", "/api/graphql", ""),
            (GitHub, "/api/v3", "/api/graphql", "/api/graphql", "/api/v3"),
        ] {
            let route = Route {
                provider: String::new(),
                api: Some(api),
                upstream: format!("https://a.example{base}").parse().unwrap(),
            };
            assert_eq!(route.map(path), (mapped.to_owned(), mount), "{path}");
        }
    }

    #[test]
    fn only_openais_own_route_leads_to_chatgpt() {
        let mut route = Route::built_in("OpenAI").unwrap();
        assert_eq!(route.upstream.to_string(), "https://api.openai.com/v1");
        let upstream = route.for_chatgpt().unwrap().upstream;
        assert_eq!(
            upstream.to_string(),
            "https://chatgpt.com/backend-api/codex"
        );
        route.upstream = "https://a.example/v1".parse().unwrap();
        assert_eq!(route.for_chatgpt(), None);
    }
}

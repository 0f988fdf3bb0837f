//! The APIs of language models, whose limits belong to a model or to an endpoint.

use super::{Request, Route};
use crate::Kind;

/// Leaves room in a pool's id for the provider and the dimension.
const LONGEST_MODEL: usize = 160;

/// Those with limits of their own. The first that a path has counts, and any other path draws on
/// the provider's `requests`.
const ENDPOINTS: &[&str] = &[
    "batches",
    "files",
    "uploads",
    "transcriptions",
    "translations",
    "speech",
    "images",
    "videos",
    "moderations",
    "fine_tuning",
    "vector_stores",
    "assistants",
    "threads",
    "conversations",
    "responses",
    "realtime",
    "cachedContents",
    "models",
];

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Generate,
    Embed,
    /// Its limits are the model's, but are not in tokens.
    Media,
    CountTokens,
    Other,
}

fn work(path: &[&str]) -> Work {
    let last = path.last().copied().unwrap_or_default();
    match last.rsplit(':').next().unwrap_or(last) {
        "completions" | "responses" | "compact" | "messages" => Work::Generate,
        "generateContent" | "streamGenerateContent" => Work::Generate,
        "embeddings" | "embedContent" | "batchEmbedContents" => Work::Embed,
        "count_tokens" | "input_tokens" | "countTokens" => Work::CountTokens,
        "generations" | "edits" | "variations" | "moderations" | "predict" => Work::Media,
        "speech" | "transcriptions" | "translations" => Work::Media,
        _ => Work::Other,
    }
}

/// For a gateway that neither the config nor its host gives away.
pub(super) fn api_of_path(request: &Request, path: &[&str]) -> Kind {
    if !matches!(work(path), Work::Generate | Work::Embed) || model(request, path).is_empty() {
        return Kind::Generic;
    }
    match path.last() {
        Some(&"messages") => Kind::Anthropic,
        Some(last) if last.contains(':') => Kind::Gemini,
        _ => Kind::Openai,
    }
}

pub(super) fn route(api: Kind, request: &Request, path: &[&str]) -> Route {
    let (work, model) = (work(path), model(request, path));
    let plain = Route::plain(api, "requests");
    if model.is_empty() || matches!(work, Work::CountTokens | Work::Other) {
        let endpoint = match work {
            Work::CountTokens => Some("count_tokens"),
            _ => ENDPOINTS.iter().copied().find(|word| path.contains(word)),
        };
        return Route {
            group: endpoint.unwrap_or_default().into(),
            plain_names: true,
            ..plain
        };
    }
    let dimensions = match (work, api) {
        (Work::Media, _) => vec!["requests"],
        (_, Kind::Anthropic | Kind::Claude) => vec!["requests", "input_tokens", "output_tokens"],
        (_, Kind::Gemini) => vec!["requests", "input_tokens"],
        _ => vec!["requests", "tokens"],
    };
    let last = path.last().copied().unwrap_or_default();
    Route {
        group: model.clone(),
        dimensions,
        // These are uploaded as forms, whose model the first clients did not read.
        plain_names: matches!(
            last,
            "transcriptions" | "translations" | "edits" | "variations"
        ),
        generates: work == Work::Generate,
        read_at_end: last == "responses",
        template: (api == Kind::Codex).then(|| model.clone()),
        model,
        ..plain
    }
}

/// As it can stand in a pool's id. Azure's limits are a deployment's, whatever the body says.
fn model(request: &Request, path: &[&str]) -> String {
    let in_path = path.windows(2).find_map(|pair| match pair {
        ["deployments", deployment] => Some(*deployment),
        ["models", call] => Some(call.rsplit_once(':')?.0),
        _ => None,
    });
    let name = in_path.unwrap_or(request.model);
    let parts = name.strip_prefix("models/").unwrap_or(name).split('/');
    let name = Vec::from_iter(parts.filter(|part| !part.is_empty())).join("/");
    let letters = name.chars().take(LONGEST_MODEL);
    let name: String = letters
        .map(|letter| match letter.is_ascii_graphic() && letter != '*' {
            true => letter,
            false => '_',
        })
        .collect();
    name.trim_end_matches('/').into()
}

/// What the names of the models that share one limit have in common, by the provider's own pages.
pub fn family(kind: Kind, model: &str) -> &str {
    let without = |suffixes: &[&str]| {
        let stem = suffixes.iter().find_map(|shape| strip_shape(model, shape));
        stem.unwrap_or(model)
    };
    match kind {
        Kind::Anthropic | Kind::Claude => ["claude-sonnet-4", "claude-opus-4"]
            .into_iter()
            .find(|family| {
                let rest = model.strip_prefix(family);
                rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['-', '.']))
            })
            .unwrap_or_else(|| without(&["-########", "-latest"])),
        Kind::Openai => without(&["-####-##-##", "-####"]),
        Kind::Gemini => without(&["-00#", "-latest"]),
        _ => model,
    }
}

/// The name of a snapshot such as `gpt-4o-2024-08-06`, without its date.
pub fn undated(model: &str) -> Option<&str> {
    ["-####-##-##", "-########"]
        .into_iter()
        .find_map(|shape| strip_shape(model, shape))
}

/// Takes off a suffix in which `#` stands for any digit.
fn strip_shape<'a>(text: &'a str, shape: &str) -> Option<&'a str> {
    let (stem, suffix) = text.split_at_checked(text.len().checked_sub(shape.len())?)?;
    let fits = |(letter, wanted): (u8, u8)| match wanted {
        b'#' => letter.is_ascii_digit(),
        _ => letter == wanted,
    };
    suffix.bytes().zip(shape.bytes()).all(fits).then_some(stem)
}

#[test]
fn models_that_share_a_limit_have_one_family() {
    for (kind, a, b, shared) in [
        (
            Kind::Anthropic,
            "claude-sonnet-4-5",
            "claude-sonnet-4-20250514",
            true,
        ),
        (Kind::Anthropic, "claude-opus-4-1", "claude-opus-4-5", true),
        (
            Kind::Anthropic,
            "claude-opus-4-5",
            "claude-sonnet-4-5",
            false,
        ),
        (
            Kind::Anthropic,
            "claude-3-5-haiku-latest",
            "claude-3-5-haiku-20241022",
            true,
        ),
        (Kind::Openai, "gpt-4o", "gpt-4o-2024-08-06", true),
        (Kind::Openai, "gpt-4o", "gpt-4o-mini", false),
        (Kind::Azure, "east", "east-2024-08-06", false),
    ] {
        assert_eq!(family(kind, a) == family(kind, b), shared, "{a} and {b}");
    }
}

//! The page at `/`. Its files are built into the binary and served as they are written.

use axum::{
    Router,
    response::{IntoResponse, Response},
    routing::get,
};
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};

/// Nothing inline, nothing from elsewhere, and no string may be parsed as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

macro_rules! files {
    ($($media_type:literal: [$($name:literal),* $(,)?],)*) => {
        &[$($((concat!("/page/", $name), $media_type, include_str!($name)),)*)*]
    };
}

const FILES: &[(&str, &str, &str)] = files! {
    "image/svg+xml": ["icon.svg"],
    "text/css; charset=utf-8": ["base.css", "operator.css", "pool.css", "spend.css"],
    "text/javascript; charset=utf-8": [
        "api.js", "budgets.js", "card.js", "chart.js", "details.js", "dom.js", "feed.js", "format.js",
        "headline.js", "history.js", "main.js", "outlook.js", "pauses.js", "queue.js", "spend.js",
        "view.js",
    ],
};

pub(crate) fn routes() -> Router {
    let root = Router::new().route("/", get(async || index()));
    FILES
        .iter()
        .fold(root, |router, &(path, media_type, text)| {
            router.route(path, get(async move || file(media_type, text)))
        })
}

pub(crate) fn index() -> Response {
    file("text/html; charset=utf-8", include_str!("index.html"))
}

fn file(media_type: &'static str, text: &'static str) -> Response {
    let headers = [
        (CONTENT_TYPE, media_type),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "no-referrer"),
        // After an upgrade, old scripts must not run against the new daemon.
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, text).into_response()
}

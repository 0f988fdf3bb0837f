//! What the daemon is told about a call: names and sizes, and none of its content.

use forepace_proto::CallDescription;
use http::{Method, request::Parts};
use hyper::body::Bytes;
use memchr::memmem;

use super::prompt;
use crate::{
    coding::Coding, headers::media_type, json::Fields, limits::MAX_REQUEST_BYTES,
    secrets::without_keys,
};

/// The daemon rejects longer names, and no real model has one.
const LONGEST_MODEL_BYTES: usize = 200;

/// The formats do not overlap, so all are read alike and the provider need not be known.
pub fn call(head: &Parts, body: Bytes) -> impl Future<Output = CallDescription> + use<> {
    let call = CallDescription {
        host: head.uri.host().unwrap_or_default().to_owned(),
        method: head.method.to_string(),
        route: without_keys(head.uri.path()),
        stream: head.uri.path().ends_with(":streamGenerateContent"),
        ..CallDescription::default()
    };
    let coding = Coding::of(&head.headers);
    let is_form = media_type(&head.headers) == "multipart/form-data";
    let body = if head.method == Method::POST {
        body
    } else {
        Bytes::new()
    };
    coding.parse(body.len(), move || {
        let mut call = call;
        match coding.decode(&body, MAX_REQUEST_BYTES) {
            Some(form) if is_form => call.model = form_model(&form).unwrap_or_default(),
            Some(json) => read_json(&Fields::parse(&json), &mut call),
            None => {}
        }
        if call.model.len() > LONGEST_MODEL_BYTES {
            call.model.clear();
        }
        call
    })
}

fn read_json(request: &Fields, call: &mut CallDescription) {
    call.model = request.get("model").unwrap_or_default();
    call.stream |= request.get("stream").unwrap_or(false);
    (call.prompt_tokens, call.cacheable_tokens) = prompt::tokens(request);

    let gemini: Option<Fields> = request.any(&["generationConfig", "generation_config"]);
    let options = gemini.as_ref().unwrap_or(request);
    let first = |names: &[&str]| names.iter().find_map(|name| options.amount(name));
    let cap = first(&[
        "max_completion_tokens",
        "max_output_tokens",
        "max_tokens",
        "maxOutputTokens",
    ]);
    let choices = first(&["n", "candidateCount", "candidate_count"]).unwrap_or(1.0);
    call.max_output_tokens = cap.map(|cap| cap * choices.max(1.0));
}

/// Audio and images are sent as a form, with the model in one of its fields.
fn form_model(form: &[u8]) -> Option<String> {
    let field = &form[memmem::find(form, b"; name=\"model\"")?..];
    let value = &field[memmem::find(field, b"\r\n\r\n")? + 4..];
    let value = &value[..memmem::find(value, b"\r\n")?];
    Some(str::from_utf8(value).ok()?.to_owned())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    async fn described(path: &str, media: &str, body: impl ToString) -> CallDescription {
        let request = http::Request::post(format!("https://a.example{path}"));
        let (head, ()) = (request.header("content-type", media).body(()).unwrap()).into_parts();
        call(&head, body.to_string().into()).await
    }

    #[tokio::test]
    async fn each_format_gives_its_model_and_its_cap() {
        let body = json!({"model": "m", "max_tokens": null, "max_completion_tokens": 50, "n": 2,
            "stream": true, "input": "x".repeat(400)});
        let call = described("/v1/responses?key=secret", "application/json", body).await;
        assert_eq!((&*call.model, &*call.route), ("m", "/v1/responses"));
        assert_eq!(
            (call.prompt_tokens, call.max_output_tokens),
            (100.0, Some(100.0))
        );
        assert!(call.stream);

        let body = json!({"contents": "abcd", "generationConfig": {"maxOutputTokens": 9}});
        let call = described("/v1beta/models/m:streamGenerateContent", "", body).await;
        assert_eq!(
            (call.prompt_tokens, call.max_output_tokens),
            (1.0, Some(9.0))
        );
        assert!(call.stream);

        let form =
            "--b\r\nContent-Disposition: form-data; name=\"model\"\r\n\r\nwhisper-1\r\n--b--";
        let call = described(
            "/v1/audio/transcriptions",
            "multipart/form-data; boundary=b",
            form,
        );
        assert_eq!(call.await.model, "whisper-1");
    }

    #[tokio::test]
    async fn a_strange_body_is_described_as_empty() {
        let deep = format!("{{\"messages\":{}{}}}", "[".repeat(9999), "]".repeat(9999));
        let wrong = json!({"model": ["m"], "max_tokens": -1, "stream": "yes"}).to_string();
        for body in ["", "[1]", "{\"model\":", &deep, &wrong] {
            let call = described("/v1/messages", "application/json", body).await;
            assert_eq!((&*call.model, call.max_output_tokens), ("", None));
            assert_eq!((call.prompt_tokens, call.stream), (0.0, false));
        }
    }
}

//! A provider's error, and the part of it that may go to the daemon. Providers echo keys and
//! prompts in their errors, so only what is needed to tell one refusal from another is passed on.

use forepace_client::Outcome;
use serde_json::Value;

use crate::{
    json::Fields,
    secrets::{is_label, only_labels, without_secrets},
};

/// The phrases by which the daemon tells refusals apart.
const LIMIT_PHRASES: [&str; 10] = [
    "secondary rate limit",
    "api rate limit",
    "rate limit",
    "abuse detection",
    "bad credentials",
    "request too large",
    "can only afford 0",
    "can only afford",
    "spend limit",
    "spending limit",
];
/// These count only at the start of a message, where they cannot be a quotation of the prompt.
const LIMIT_OPENINGS: [&str; 3] = [
    "you have reached your specified api usage limits",
    "you have reached your specified workspace api usage limits",
    "your credit balance is too low",
];
/// The fields of an error that can hold the wait, or name the quota.
const DETAILS: [&str; 6] = [
    "details",
    "metadata",
    "resets_at",
    "resets_in_seconds",
    "retry_after",
    "retry_after_ms",
];
/// Types and codes of a 429 which mean that the account has no money.
const NO_MONEY: [&str; 3] = ["insufficient_quota", "billing_", "spend_limit"];

pub struct ProviderError {
    kind: String,
    code: String,
    message: String,
    details: Value,
}

impl ProviderError {
    pub fn read(reply: &Fields, failed: bool) -> Option<Self> {
        // GraphQL lists its errors, and the one about a limit need not be the first.
        let listed = reply.get::<Vec<Fields>>("errors").and_then(|errors| {
            let is_limit = |error: &Fields| label(error, &["type"]).contains("LIMIT");
            errors.into_iter().find(is_limit)
        });
        let nested = listed.or_else(|| reply.get("error"));
        let is_error = failed || reply.get("type") == Some("error");
        let error = nested.as_ref().or(is_error.then_some(reply))?;
        let codes = [
            label(&error.object("details"), &["error_code"]),
            label(error, &["code"]),
            label(&error.object("extensions"), &["code"]),
        ];
        Some(Self {
            kind: label(error, &["type", "status"]),
            code: (codes.into_iter().find(|code| !code.is_empty())).unwrap_or_default(),
            message: error.any(&["message", "error"]).unwrap_or_default(),
            details: error.select(&DETAILS),
        })
    }

    /// Sending the same call again would get the same answer.
    pub fn is_lasting(&self) -> bool {
        let named = |word: &&str| self.kind.contains(word) || self.code.contains(word);
        NO_MONEY.iter().any(named) || self.message.to_lowercase().contains("request too large")
    }

    /// Only a rate limit's message is passed on as a sentence, since it may give the wait in words.
    pub fn add_to(&self, outcome: Outcome, status: u16) -> Outcome {
        let message = self.message.to_lowercase();
        let is_limit = status == 429 || status == 403 && message.contains("rate limit");
        if !is_limit {
            let phrases = LIMIT_PHRASES.into_iter().filter(|p| message.contains(p));
            let opening = LIMIT_OPENINGS.into_iter().find(|p| message.starts_with(p));
            let phrases: Vec<_> = opening.into_iter().chain(phrases).collect();
            return outcome.error(&self.kind, &self.code, phrases.join("; "));
        }
        (outcome.error(&self.kind, &self.code, without_secrets(&self.message)))
            .error_details(only_labels(&self.details).to_string())
    }
}

fn label(fields: &Fields, names: &[&str]) -> String {
    let text = fields.any::<String>(names).filter(|text| is_label(text));
    let number = || Some(fields.any::<i64>(names)?.to_string());
    text.or_else(number).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use forepace_proto::ReportRequest;
    use serde_json::json;

    use super::*;

    fn reported(status: u16, body: Value) -> ReportRequest {
        let error = ProviderError::read(&Fields::parse(body.to_string().as_bytes()), status >= 400);
        error.unwrap().add_to(Outcome::new(), status).into()
    }

    #[test]
    fn a_429_keeps_its_wait_and_loses_its_keys_and_quotations() {
        let message =
            "You've sent \"my secret plan\" with key=sk-abc and Bearer xyz, `a`. Wait 2s.";
        let quota = "GenerateRequestsPerDayPerProjectPerModel-FreeTier";
        let details = json!([{"quotaId": quota, "retryDelay": "21s", "raw": "my secret plan"}]);
        let error = json!({"code": 429, "status": "RESOURCE_EXHAUSTED", "message": message, "details": details});
        let report = reported(429, json!({"error": error}));
        assert_eq!(
            report.error_message,
            "You've sent ... with ... and Bearer ... ... Wait 2s."
        );
        assert_eq!(
            (&*report.error_type, &*report.error_code),
            ("RESOURCE_EXHAUSTED", "429")
        );
        let details = json!([{"quotaId": quota, "raw": "", "retryDelay": "21s"}]);
        assert_eq!(
            report.error_details,
            json!({"details": details}).to_string()
        );
        let report = reported(429, json!({"retry_after": 1.5, "input": "secret"}));
        assert_eq!(report.error_details, r#"{"retry_after":1.5}"#);
    }

    #[test]
    fn any_other_error_keeps_only_the_phrases_about_limits() {
        let error = json!({"message": "Bad prompt: my secret plan", "code": "sk-abc"});
        let report = reported(400, json!({"error": error}));
        assert_eq!(report.error_message + &report.error_code, "");
        let report = reported(403, json!({"message": "You hit your spend limit, Ann."}));
        assert_eq!(report.error_message, "spend limit");
        let report = reported(
            400,
            json!({"message": "Your credit balance is too low, Ann."}),
        );
        assert_eq!(report.error_message, "your credit balance is too low");
        let errors = json!([{"type": "NOT_FOUND"}, {"type": "RATE_LIMITED"}]);
        assert_eq!(
            reported(200, json!({"errors": errors})).error_type,
            "RATE_LIMITED"
        );
    }
}

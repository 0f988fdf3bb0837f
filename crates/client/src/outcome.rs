use forepace_proto::{CallDescription, CallUsage, ReportRequest};

/// A header is sent to the daemon if its name contains one of these,
const HEADER_PARTS: [&str; 6] = [
    "ratelimit",
    "rate-limit",
    "limit-24hour",
    "call-limit",
    "retry-after",
    "x-codex-",
];
/// or is one of these, which tell how old a reading is.
const HEADER_NAMES: [&str; 4] = ["date", "age", "x-from-cache", "x-cache"];
/// Gemini's wait comes at the end of a long message.
const LONGEST_MESSAGE_CHARS: usize = 1000;
const LONGEST_DETAILS_BYTES: usize = 4096;

/// How a call went: a shorter way to write a [`ReportRequest`]. Every part is optional.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Outcome(ReportRequest);

impl Outcome {
    /// A call that was made, and cost what was estimated.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the call really cost in one pool. The others keep their estimates.
    pub fn cost(mut self, pool: impl Into<String>, amount: f64) -> Self {
        self.0.costs.insert(pool.into(), amount);
        self
    }

    /// What the reply to a described call says that it used.
    pub fn usage(mut self, usage: CallUsage) -> Self {
        self.0.usage = Some(usage);
        self
    }

    /// The provider's HTTP status.
    pub fn status(mut self, status: u16) -> Self {
        self.0.status = status.into();
        self
    }

    /// The reply's headers, such as an `&http::HeaderMap`. Pass them all: only those about rate
    /// limits and caching are kept.
    pub fn headers(
        mut self,
        headers: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<[u8]>)>,
    ) -> Self {
        for (name, value) in headers {
            if !is_forwarded(name.as_ref()) {
                continue;
            }
            // HTTP reads a repeated header as one list.
            let list = self
                .0
                .headers
                .entry(name.as_ref().to_ascii_lowercase())
                .or_default();
            if !list.is_empty() {
                list.push_str(", ");
            }
            list.push_str(&String::from_utf8_lossy(value.as_ref()));
        }
        self
    }

    /// The type, code and message of the error in the reply's body; empty where it has none.
    pub fn error(
        mut self,
        kind: impl Into<String>,
        code: impl Into<String>,
        message: impl Into<String>,
    ) -> Self {
        self.0.error_type = kind.into();
        self.0.error_code = code.into();
        self.0.error_message = message.into();
        self
    }

    /// The error's `details` or `metadata` as JSON, where Gemini and OpenRouter put the wait.
    /// Leave out whatever quotes the prompt. More than 4 KiB is not sent.
    pub fn error_details(mut self, json: impl Into<String>) -> Self {
        self.0.error_details = json.into();
        self
    }
}

impl From<Outcome> for ReportRequest {
    fn from(outcome: Outcome) -> Self {
        outcome.0
    }
}

fn is_forwarded(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    HEADER_NAMES.contains(&name.as_str()) || HEADER_PARTS.iter().any(|part| name.contains(part))
}

/// Removes what could be a credential or a prompt.
pub(crate) fn redact(report: &mut ReportRequest) {
    report.headers.retain(|name, _| is_forwarded(name));
    if let Some((end, _)) = report
        .error_message
        .char_indices()
        .nth(LONGEST_MESSAGE_CHARS)
    {
        report.error_message.truncate(end);
    }
    // Half a JSON document would be of no use.
    if report.error_details.len() > LONGEST_DETAILS_BYTES {
        report.error_details.clear();
    }
    if let Some(call) = &mut report.call {
        remove_query(call);
    }
}

/// A query string can hold a key, as Gemini's does.
pub(crate) fn remove_query(call: &mut CallDescription) {
    if let Some(start) = call.route.find(['?', '#']) {
        call.route.truncate(start);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_limits_and_a_short_message_leave_the_process() {
        let names = [
            "Age",
            "Authorization",
            "Retry-After-Ms",
            "X-RateLimit-Limit",
            "set-cookie",
            "x-page",
        ];
        let mut report = ReportRequest {
            headers: names.map(|name| (name.to_owned(), "1".to_owned())).into(),
            error_message: "é".repeat(1001),
            error_details: "1".repeat(4097),
            call: Some(Box::new(CallDescription {
                route: "/v1/models?key=secret".to_owned(),
                ..CallDescription::default()
            })),
            ..ReportRequest::default()
        };
        redact(&mut report);
        assert!(
            report
                .headers
                .keys()
                .eq(["Age", "Retry-After-Ms", "X-RateLimit-Limit"])
        );
        assert_eq!(report.error_message, "é".repeat(1000));
        assert_eq!(report.error_details, "");
        assert_eq!(report.call.unwrap().route, "/v1/models");
    }

    #[test]
    fn a_repeated_header_becomes_a_list() {
        let headers = [
            ("RateLimit", "a;r=1"),
            ("ratelimit", "b;r=2"),
            ("cookie", "c"),
        ];
        let report = ReportRequest::from(Outcome::new().headers(headers));
        assert_eq!(
            report.headers,
            [("ratelimit".into(), "a;r=1, b;r=2".into())].into()
        );
    }
}

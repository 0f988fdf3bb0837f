//! A model of the APIs of language models, which charges as their recorded replies show. It shares
//! no code with the engine.

use forepace_proto::{CallDescription, CallUsage};

use super::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Api {
    /// The larger of the prompt and the cap, on arrival.
    OpenaiCap,
    /// The prompt on arrival, and the output at the end.
    OpenaiUsage,
    /// The same, but a whole reply's headers are read at the end.
    Responses,
    /// The same as `OpenaiUsage`, but the prompt and the cap must fit.
    Groq,
    /// Output as it is made. A call is let in while any is left.
    Anthropic,
}

pub const PROMPT: f64 = 300.0;
const AMPLE: f64 = 1e7;

#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub cap: f64,
    pub output: f64,
    pub stream: bool,
}

/// One bucket of tokens, with a minute's limit. Output can take it below zero.
pub struct Server {
    api: Api,
    limit: f64,
    level: f64,
    at: f64,
}

impl Api {
    pub const ALL: [Self; 5] = [
        Self::OpenaiCap,
        Self::OpenaiUsage,
        Self::Responses,
        Self::Groq,
        Self::Anthropic,
    ];

    /// What a call takes from the limit in all.
    pub fn cost(self, request: Request) -> f64 {
        match self {
            Self::OpenaiCap => request.cap.max(PROMPT),
            Self::Anthropic => request.output,
            _ => PROMPT + request.output,
        }
    }

    pub fn pool(self, model: &str) -> String {
        match self {
            Self::Anthropic => format!("anthropic/{model}/output_tokens"),
            Self::Groq => format!("groq/{model}/tokens"),
            _ => format!("openai/{model}/tokens"),
        }
    }

    /// A client counts four characters to a token, and so is a little off.
    pub fn describe(self, model: &str, request: Request) -> CallDescription {
        let (provider, route) = match self {
            Self::Anthropic => ("anthropic", "/v1/messages"),
            Self::Groq => ("groq", "/openai/v1/chat/completions"),
            Self::Responses => ("openai", "/v1/responses"),
            _ => ("openai", "/v1/chat/completions"),
        };
        CallDescription {
            prompt_tokens: PROMPT * 0.9,
            max_output_tokens: Some(request.cap),
            stream: request.stream,
            ..described(provider, route, model)
        }
    }
}

impl Request {
    pub fn usage(self) -> CallUsage {
        CallUsage {
            input_tokens: Some(PROMPT),
            output_tokens: Some(self.output),
            ..CallUsage::default()
        }
    }
}

impl Server {
    pub fn new(api: Api, limit: f64, spent: f64) -> Self {
        Self {
            api,
            limit,
            level: limit * (1.0 - spent),
            at: 0.0,
        }
    }

    fn take(&mut self, amount: f64, now: f64) {
        let refill = (now - self.at) * self.limit / 60.0;
        (self.level, self.at) = (self.limit.min(self.level + refill) - amount, now);
    }

    /// Takes the call, or gives the seconds to wait.
    pub fn admit(&mut self, request: Request, now: f64) -> Result<(), f64> {
        let (needed, charged) = match self.api {
            Api::OpenaiCap => (self.api.cost(request), self.api.cost(request)),
            Api::OpenaiUsage | Api::Responses => (PROMPT, PROMPT),
            Api::Groq => (PROMPT + request.cap, PROMPT),
            Api::Anthropic => (1.0, 0.0),
        };
        self.take(0.0, now);
        let wait = (needed - self.level) * 60.0 / self.limit;
        match self.api {
            _ if wait <= 0.0 => self.take(charged, now),
            Api::Groq | Api::Anthropic => return Err(wait.ceil()),
            _ => return Err((wait * 1000.0).ceil() / 1000.0),
        }
        Ok(())
    }

    /// One of `pieces` equal parts of a call's output has been made, with `left` still to come.
    pub fn generate(&mut self, request: Request, (pieces, left): (u32, u32), now: f64) {
        match self.api {
            Api::Anthropic => self.take(request.output / f64::from(pieces), now),
            Api::OpenaiCap => {}
            _ if left == 0 => self.take(request.output, now),
            _ => {}
        }
    }

    /// Whether a reply that is not streamed shows the bucket as it stands at the end.
    pub fn reads_at_end(&self) -> bool {
        matches!(self.api, Api::Responses | Api::Anthropic)
    }

    pub fn headers(&mut self, now: f64) -> Said {
        self.take(0.0, now);
        let left = self.level.max(0.0);
        let limits = match self.api {
            Api::Anthropic => vec![
                ("requests", AMPLE, AMPLE - 1.0),
                ("input-tokens", AMPLE, AMPLE),
                (
                    "output-tokens",
                    self.limit,
                    (left / 1000.0).round() * 1000.0,
                ),
            ],
            _ => vec![
                ("requests", AMPLE, AMPLE - 1.0),
                ("tokens", self.limit, left.floor()),
            ],
        };
        limits
            .into_iter()
            .fold(status(200), |said, (name, limit, left)| {
                let header = |field| match self.api {
                    Api::Anthropic => format!("anthropic-ratelimit-{name}-{field}"),
                    _ => format!("x-ratelimit-{field}-{name}"),
                };
                (said.header(&header("limit"), limit)).header(&header("remaining"), left)
            })
    }
}

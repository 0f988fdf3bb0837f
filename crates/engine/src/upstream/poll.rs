//! Polls. Their failures are the poller's own, and never hold up a caller.

use forepace_proto::{ProviderPollObserved, UsageObserved, event::Kind};
use forepace_providers::Poll;

use super::Upstream;
use super::reply::ParsedReply;
use crate::Span;

impl Upstream<'_> {
    pub(crate) fn handle_poll(&mut self, provider: &str, poll: Poll) {
        if !self.log.state().settings.providers.contains_key(provider) {
            return;
        }
        let known = self.log.state().providers.get(provider);
        let failures = match poll.error {
            Some(_) => known.map_or(0, |p| p.failed_polls).saturating_add(1),
            None => 0,
        };
        let soonest = self.log.now() + poll.back_off(failures).into();
        let mut reply = ParsedReply {
            provider: provider.into(),
            content: poll.observation,
            sent_at: Some(self.log.now() - Span::from(poll.took)),
            polled: true,
            ..ParsedReply::default()
        };
        self.place_in_time(&mut reply);
        let advised = reply.advice();
        reply.content.refusal = None;
        let observed = ProviderPollObserved {
            provider_id: provider.into(),
            status: poll.status,
            error: poll.error.map(|e| e.to_string()).unwrap_or_default(),
            next_poll_at: Some(soonest.max(advised.unwrap_or_default()).into()),
        };
        self.log.record(Kind::ProviderPollObserved(observed));
        let observations = self.normalize(&reply, &UsageObserved::default());
        self.handle_observations(&reply, observations);
    }
}

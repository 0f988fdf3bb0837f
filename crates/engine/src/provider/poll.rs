//! Polls. Their failures are the poller's own, and never hold up a caller.

use forepace_proto::{ProviderPollObserved, UsageObserved, event::Kind};
use forepace_providers::Poll;

use super::hear::Heard;
use crate::{Engine, Output, Span, State, Time};

impl Engine {
    pub(crate) fn take_poll(&mut self, provider: &str, poll: Poll, out: &mut Output) {
        if !self.state.settings.providers.contains_key(provider) {
            return;
        }
        let known = self.state.providers.get(provider);
        let failures = match poll.error {
            Some(_) => known.map_or(0, |p| p.failed_polls).saturating_add(1),
            None => 0,
        };
        let soonest = self.now + poll.back_off(failures).into();
        let mut heard = Heard {
            provider: provider.into(),
            observation: poll.observation,
            sent_at: Some(self.now - Span::from(poll.took)),
            polled: true,
            ..Heard::default()
        };
        self.place_in_time(&mut heard);
        let advice = heard.observation.refusal.take().and_then(|no| no.retry);
        let advised = advice.and_then(|when| heard.clock.local(when, heard.made_at));
        let observed = ProviderPollObserved {
            provider_id: provider.into(),
            status: poll.status,
            error: poll.error.map(|e| e.to_string()).unwrap_or_default(),
            next_poll_at: Some(soonest.max(advised.unwrap_or_default()).into()),
        };
        self.emit(Kind::ProviderPollObserved(observed), out);
        let sights = self.look(&heard, &UsageObserved::default(), out);
        self.take_sights(&heard, sights, out);
    }

    /// How many headers and polled fields have been ignored as unreadable since the engine started.
    pub fn malformed_headers(&self) -> u64 {
        self.malformed_headers
    }
}

impl State {
    /// When the provider may be polled next. It is in the log, so a restart does not hasten it.
    pub fn next_poll_at(&self, provider: &str) -> Time {
        let provider = self.providers.get(provider);
        provider.map(|p| p.next_poll_at).unwrap_or_default()
    }
}

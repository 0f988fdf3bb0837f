//! Shorthand for the `Exchange` stream and for reading the log.

use std::collections::BTreeMap;

use forepace_proto::{
    AskRequest, AskResponse, Event, ExchangeRequest, WatchEventsRequest, exchange_request::Call,
    exchange_response::Answer,
};
use futures_util::{TryStreamExt, stream};

use super::Daemon;

impl Daemon {
    /// Sends all the calls on one stream, and gives their answers in the same order.
    pub async fn exchange(&self, calls: impl IntoIterator<Item = Call>) -> Vec<Answer> {
        let request = |(id, call)| ExchangeRequest {
            id,
            call: Some(call),
        };
        let requests: Vec<_> = (0..).zip(calls).map(request).collect();
        let count = requests.len();
        let response = self.grpc().await.exchange(stream::iter(requests)).await;
        let mut responses = response.unwrap().into_inner();
        let mut answers = BTreeMap::new();
        while let Some(response) = responses.message().await.unwrap() {
            let earlier = answers.insert(response.id, response.answer.unwrap());
            assert_eq!(earlier, None, "two answers to call {}", response.id);
        }
        assert_eq!(answers.len(), count);
        answers.into_values().collect()
    }

    pub async fn ask_all(&self, asks: impl IntoIterator<Item = AskRequest>) -> Vec<AskResponse> {
        let answers = self.exchange(asks.into_iter().map(Call::Ask)).await;
        let response = |answer| match answer {
            Answer::Ask(response) => response,
            other => panic!("{other:?}"),
        };
        answers.into_iter().map(response).collect()
    }

    /// Every event that the log still keeps.
    pub async fn history(&self) -> Vec<Event> {
        let request = WatchEventsRequest {
            after_sequence: Some(0),
            stop_at_end: true,
            ..WatchEventsRequest::default()
        };
        let events = self.grpc().await.watch_events(request).await.unwrap();
        events.into_inner().try_collect().await.unwrap()
    }

    /// Waits until retention has dropped the event with this sequence number.
    pub async fn first_event_passes(&self, sequence: u64) {
        let mut client = self.grpc().await;
        let request = WatchEventsRequest {
            after_sequence: Some(0),
            ..WatchEventsRequest::default()
        };
        let passed = async || {
            let events = client.watch_events(request.clone()).await.unwrap();
            let first = events.into_inner().message().await.unwrap()?;
            (first.sequence > sequence).then_some(())
        };
        super::eventually("retention", passed).await;
    }

    pub async fn waiters_become(&self, pool: &str, count: u32) {
        let reached = async || (self.pool(pool).await.waiters == count).then_some(());
        super::eventually(&format!("{count} waiters"), reached).await;
    }
}

/// The same intent, but willing to wait in the queue for as long as is allowed.
pub fn patient(ask: AskRequest) -> AskRequest {
    AskRequest {
        max_wait: Some("1h".parse().unwrap()),
        ..ask
    }
}

use std::time::Duration;

use forepace_proto::{Event, ListPoolsRequest, WatchEventsRequest};
use tonic::Streaming;

use crate::{Client, Error};

/// Keeps a stream that breaks as soon as it opens from becoming a busy loop.
const REOPEN_PAUSE: Duration = Duration::from_millis(100);

/// The stream from [`Client::watch_events`].
#[derive(Debug)]
pub struct Events {
    client: Client,
    /// Its `after_sequence` follows the stream, so that reopening resumes.
    request: WatchEventsRequest,
    stream: Option<Streaming<Event>>,
}

impl Events {
    pub(crate) async fn open(
        client: Client,
        mut request: WatchEventsRequest,
    ) -> Result<Self, Error> {
        request.stop_at_end |= request.until.is_some();
        if request.after_sequence.is_none() && request.since.or(request.until).is_none() {
            // "From now" must become a number, or a break before the first event would lose some.
            let pools = client.list_pools(ListPoolsRequest::default()).await?;
            request.after_sequence = Some(pools.sequence);
        }
        let mut events = Self {
            client,
            request,
            stream: None,
        };
        events.reopen().await?;
        Ok(events)
    }

    /// The next event, or `None` at the end of the log if the request has `stop_at_end`.
    /// After [`Error::Unreachable`], calling this again carries on where the stream broke.
    pub async fn next(&mut self) -> Result<Option<Event>, Error> {
        loop {
            let Some(stream) = &mut self.stream else {
                tokio::time::sleep(REOPEN_PAUSE).await;
                self.reopen().await?;
                continue;
            };
            match stream
                .message()
                .await
                .map_err(|status| self.client.connection.error(&status))
            {
                Ok(Some(event)) => {
                    self.request.after_sequence = Some(event.sequence);
                    return Ok(Some(event));
                }
                Ok(None) if self.request.stop_at_end => return Ok(None),
                Ok(None) | Err(Error::Unreachable { .. }) => self.stream = None,
                Err(error) => {
                    self.stream = None;
                    return Err(error);
                }
            }
        }
    }

    async fn reopen(&mut self) -> Result<(), Error> {
        let stream = self
            .client
            .send(self.request.clone(), |mut stub, request| async move {
                stub.watch_events(request).await
            });
        self.stream = Some(stream.await?);
        Ok(())
    }
}

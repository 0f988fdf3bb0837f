//! Subscriptions to events.
//!
//! Each subscriber reads the log itself, at its own pace. Nothing is queued for it, so a slow one
//! neither holds up the writer nor misses an event that is still kept.

use std::{sync::Arc, time::Duration};

use forepace_engine::SystemClock;
use forepace_log::Error;
use forepace_proto::{Event, WatchEventsRequest};
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use tokio::{sync::OwnedSemaphorePermit, task, time::sleep};
use tonic::Status;

use super::{Service, filter::Filter};
use crate::{limits::MAX_SUBSCRIBERS, writer::Phase};

/// A subscriber that has caught up rests for this long, so that it is not woken by every flush.
const REST: Duration = Duration::from_millis(20);

struct Subscription {
    service: Arc<Service>,
    filter: Arc<Filter>,
    /// The last event read, or 0 to begin with the oldest.
    after: u64,
    /// Where to stop.
    end: u64,
    clock: SystemClock,
    _place: OwnedSemaphorePermit,
}

impl Service {
    pub async fn watch(
        self: Arc<Self>,
        request: WatchEventsRequest,
    ) -> Result<BoxStream<'static, Result<Event, Status>>, Status> {
        let (after, stop_at_end) = (request.after_sequence, request.stop_at_end);
        let filter = Arc::new(Filter::new(request)?);
        let place = self.subscribers.clone().try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!("there are already {MAX_SUBSCRIBERS} subscribers"))
        })?;
        self.writer.started().await?;

        let extent = self.log.extent();
        let after = after.unwrap_or(extent.last);
        if after > extent.last {
            let problem = format!("after_sequence: the log ends at {}", extent.last);
            return Err(Status::out_of_range(problem));
        }
        if after != 0 && after + 1 < extent.first {
            let first = extent.first;
            return Err(status(&Error::Trimmed { first }));
        }
        // While the disk fails there is no engine to ask, but the events can still be read.
        let clock = self
            .writer
            .read(|engine, _| engine.state().system_clock().clone());
        let subscription = Subscription {
            clock: clock.await.unwrap_or_default(),
            service: self,
            filter,
            after,
            end: if stop_at_end { extent.last } else { u64::MAX },
            _place: place,
        };
        let batches = stream::try_unfold(subscription, Subscription::advance);
        let events = batches.map_ok(|events| stream::iter(events).map(Ok));
        Ok(events.try_flatten().boxed())
    }
}

impl Subscription {
    async fn advance(mut self) -> Result<Option<(Vec<Event>, Self)>, Status> {
        if self.after >= self.end {
            return Ok(None);
        }
        let stop = self.service.stop.clone();
        let events = stop.run_until_cancelled(self.next_events()).await;
        let events = events.ok_or_else(|| Phase::Stopping.refusal())??;
        Ok(Some((events, self)))
    }

    async fn next_events(&mut self) -> Result<Vec<Event>, Status> {
        let mut flushed = self.service.writer.flushed();
        while self.service.log.extent().last <= self.after {
            sleep(REST).await;
            if self.service.log.extent().last <= self.after {
                let _ = flushed.changed().await;
            }
        }
        let turn = self.service.log_reader.clone().acquire_owned().await;
        let (log, filter) = (self.service.log.clone(), self.filter.clone());
        let (after, end, mut clock) = (self.after, self.end, self.clock.clone());
        let read = task::spawn_blocking(move || {
            let _turn = turn;
            let mut result = log.read(after);
            while let (0, Err(Error::Trimmed { first })) = (after, &result) {
                result = log.read(first - 1);
            }
            let mut events = result.map_err(|error| status(&error))?;
            let reached = events.last().map_or(after, |event| event.sequence);
            events.iter_mut().for_each(|event| clock.date_event(event));
            events.retain(|event| event.sequence <= end && filter.matches(event));
            Ok::<_, Status>((events, reached, clock))
        });
        let failed = |_| Status::internal("reading the log failed");
        let (events, reached, clock) = read.await.map_err(failed)??;
        (self.after, self.clock) = (reached, clock);
        Ok(events)
    }
}

fn status(error: &Error) -> Status {
    match error {
        Error::Trimmed { .. } => Status::out_of_range(format!("after_sequence: {error}")),
        Error::Damaged(_) => Status::data_loss(error.to_string()),
        _ => Status::unavailable(error.to_string()),
    }
}

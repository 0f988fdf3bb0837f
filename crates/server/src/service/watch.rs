//! Subscriptions to events.
//!
//! Each subscriber reads the log itself, at its own pace. Nothing is queued for it, so a slow one
//! neither holds up the writer nor misses an event that is still kept.

use std::{sync::Arc, time::Duration};

use forepace_engine::{Span, SystemClock, Time};
use forepace_log::{Error, Log};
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
        let (since, until) = (request.since, request.until);
        let filter = Arc::new(Filter::new(request)?);
        let place = self.subscribers.clone().try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!("there are already {MAX_SUBSCRIBERS} subscribers"))
        })?;
        self.writer.started().await?;

        let extent = self.log.extent();
        let is_period = since.is_some() || until.is_some();
        let mut after = after.unwrap_or(if is_period { 0 } else { extent.last });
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
        let clock = clock.await.unwrap_or_default();
        let mut end = if stop_at_end { extent.last } else { u64::MAX };
        if let Some(since) = since {
            after = after.max(self.last_before(clock.time_of(since)).await?);
        }
        if let Some(until) = until {
            end = self
                .last_before(clock.time_of(until) + Span::from_micros(1))
                .await?;
        }
        let subscription = Subscription {
            clock,
            service: self,
            filter,
            after,
            end,
            _place: place,
        };
        let batches = stream::try_unfold(subscription, Subscription::advance);
        let events = batches.map_ok(|events| stream::iter(events).map(Ok));
        Ok(events.try_flatten().boxed())
    }

    async fn last_before(&self, time: Time) -> Result<u64, Status> {
        let (log, _turn) = (self.log.clone(), self.log_reader.acquire().await);
        let search = task::spawn_blocking(move || last_before(&log, time)).await;
        search
            .map_err(|_| read_failed())?
            .map_err(|error| status(&error))
    }
}

/// The sequence number of the last event before this time, or 0 if none is kept. Events are in order
/// of time, so it is a binary search.
fn last_before(log: &Log, time: Time) -> Result<u64, Error> {
    let extent = log.extent();
    let (mut low, mut high) = (extent.first.saturating_sub(1), extent.last);
    while low < high {
        let middle = low + (high - low) / 2;
        let is_before = match log.read(middle) {
            Ok(events) => {
                (events.first().and_then(|e| e.time)).is_some_and(|at| Time::from(at) < time)
            }
            Err(Error::Trimmed { .. }) => true,
            Err(error) => return Err(error),
        };
        (low, high) = if is_before {
            (middle + 1, high)
        } else {
            (low, middle)
        };
    }
    Ok(if low < log.extent().first { 0 } else { low })
}

fn read_failed() -> Status {
    Status::internal("reading the log failed")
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
        let (events, reached, clock) = read.await.map_err(|_| read_failed())??;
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

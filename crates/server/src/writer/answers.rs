//! Holds answers until their events are flushed, and knows which channel each one belongs to.

use std::{
    collections::BTreeSet,
    sync::Arc,
    task::Waker,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use forepace_engine::{Answer, CallerId, Rejection, RejectionKind};
use tokio::runtime;
use tonic::{Code, Status};

use super::reply_channel::{Reply, ReplyChannel};

/// How long, and for how many leases, to remember that the queue gave one to a single caller. A
/// lost answer is noticed within a flush or two.
const SOLE_HOLDER_MEMORY: (Duration, usize) = (Duration::from_secs(10), 50_000);

/// Where the answer to a call goes.
pub(super) struct ReplyTo {
    pub channel: Arc<ReplyChannel>,
    pub id: u64,
    pub has_request_id: bool,
}

/// What one channel gets at the next flush: how many of the held replies are its own, and how many
/// of its calls the writer has taken from the inbox.
struct Delivery {
    channel: Arc<ReplyChannel>,
    replies: usize,
    taken: usize,
}

pub(super) struct Answers {
    runtime: runtime::Handle,
    held: Vec<Reply>,
    deliveries: Vec<Delivery>,
    waiters: HashMap<CallerId, ReplyTo>,
    waiters_by_channel: BTreeSet<(usize, CallerId)>,
    /// Recent approvals from the queue, and whether each went to one caller only.
    sole_holder: HashMap<String, bool>,
    sole_holder_since: Instant,
}

impl Answers {
    pub fn new(runtime: runtime::Handle) -> Self {
        Self {
            runtime,
            held: Vec::new(),
            deliveries: Vec::new(),
            waiters: HashMap::default(),
            waiters_by_channel: BTreeSet::new(),
            sole_holder: HashMap::default(),
            sole_holder_since: Instant::now(),
        }
    }

    pub fn taken(&mut self, channel: &Arc<ReplyChannel>, calls: usize) {
        self.note(channel, 0, calls);
    }

    /// Holds the answer to a call that never joined the queue.
    pub fn push(&mut self, channel: &Arc<ReplyChannel>, reply: Reply) {
        if !self.sole_holder.is_empty()
            && let Some(sole) = lease(&reply).and_then(|id| self.sole_holder.get_mut(id))
        {
            *sole = false;
        }
        self.hold(channel, reply);
    }

    pub fn wait(&mut self, caller: CallerId, reply_to: ReplyTo) {
        self.waiters_by_channel
            .insert((key(&reply_to.channel), caller));
        self.waiters.insert(caller, reply_to);
    }

    /// Holds the answer to a call from the queue.
    pub fn release(&mut self, caller: CallerId, result: Result<Answer, Status>) {
        let Some(reply_to) = self.remove_waiter(caller) else {
            return;
        };
        let reply = Reply {
            id: reply_to.id,
            result,
            has_request_id: reply_to.has_request_id,
        };
        if let Some(lease) = lease(&reply).filter(|_| reply.has_request_id) {
            if self.sole_holder.is_empty() {
                self.sole_holder_since = Instant::now();
            }
            let entry = self.sole_holder.entry(lease.to_owned());
            entry.and_modify(|sole| *sole = false).or_insert(true);
        }
        self.hold(&reply_to.channel, reply);
    }

    pub fn waiters_of(&self, channel: &Arc<ReplyChannel>) -> Vec<CallerId> {
        let range = (key(channel), CallerId::MIN)..=(key(channel), CallerId::MAX);
        self.waiters_by_channel.range(range).map(|w| w.1).collect()
    }

    /// Takes the answers that a dead channel never read, and gives the leases that nobody knows of.
    ///
    /// A lease that a retry may hold is left to expire instead, since a refund could let that
    /// retry's call go uncounted.
    pub fn lost_leases(&self, channel: &ReplyChannel) -> Vec<String> {
        let unread = std::mem::take(&mut channel.state().replies);
        let unknown = |reply: &Reply| {
            let lease = lease(reply)?;
            let sole = !reply.has_request_id || self.sole_holder.get(lease) == Some(&true);
            sole.then(|| lease.to_owned())
        };
        unread.iter().filter_map(unknown).collect()
    }

    /// Sends all that is held. Returns the channels that turn out to have nobody at the other end.
    pub fn deliver(&mut self) -> Vec<Arc<ReplyChannel>> {
        let mut replies = self.held.drain(..);
        let mut wakers = Vec::with_capacity(self.deliveries.len());
        let mut dead = Vec::new();
        for delivery in self.deliveries.drain(..) {
            let mut state = delivery.channel.state();
            state.undecided = state.undecided.saturating_sub(delivery.taken);
            // Most channels carry one call, and a queue would otherwise begin with room for four.
            state.replies.reserve_exact(delivery.replies);
            state
                .replies
                .extend(replies.by_ref().take(delivery.replies));
            wakers.extend(state.waker.take());
            if state.hung_up && delivery.replies > 0 {
                dead.push(delivery.channel.clone());
            }
        }
        // Each wake from outside the runtime can cost a system call, and those from inside do not.
        if wakers.len() > 1 {
            self.runtime
                .spawn(async { wakers.into_iter().for_each(Waker::wake) });
        } else {
            wakers.into_iter().for_each(Waker::wake);
        }

        let (age, count) = SOLE_HOLDER_MEMORY;
        if !self.sole_holder.is_empty()
            && dead.is_empty()
            && (self.sole_holder.len() > count || self.sole_holder_since.elapsed() > age)
        {
            self.sole_holder = HashMap::default();
        }
        dead
    }

    /// Sends a refusal in place of every answer that is held or still awaited.
    pub fn fail_all(&mut self, refusal: &Status) {
        let callers: Vec<_> = self.waiters.keys().copied().collect();
        for caller in callers {
            self.release(caller, Err(refusal.clone()));
        }
        for reply in &mut self.held {
            reply.result = Err(refusal.clone());
        }
        self.sole_holder.clear();
        self.deliver();
    }

    pub fn remove_waiter(&mut self, caller: CallerId) -> Option<ReplyTo> {
        let reply_to = self.waiters.remove(&caller)?;
        self.waiters_by_channel
            .remove(&(key(&reply_to.channel), caller));
        Some(reply_to)
    }

    fn hold(&mut self, channel: &Arc<ReplyChannel>, reply: Reply) {
        self.held.push(reply);
        self.note(channel, 1, 0);
    }

    fn note(&mut self, channel: &Arc<ReplyChannel>, replies: usize, taken: usize) {
        match self.deliveries.last_mut() {
            Some(last) if Arc::ptr_eq(&last.channel, channel) => {
                last.replies += replies;
                last.taken += taken;
            }
            _ => self.deliveries.push(Delivery {
                channel: channel.clone(),
                replies,
                taken,
            }),
        }
    }
}

/// Tells channels apart for as long as a waiter keeps its channel alive.
fn key(channel: &Arc<ReplyChannel>) -> usize {
    Arc::as_ptr(channel).addr()
}

fn lease(reply: &Reply) -> Option<&str> {
    match &reply.result {
        Ok(Answer::Ask(answer)) if !answer.lease_id.is_empty() => Some(&answer.lease_id),
        _ => None,
    }
}

pub fn status(rejection: Rejection) -> Status {
    let code = match rejection.kind {
        RejectionKind::Invalid => Code::InvalidArgument,
        RejectionKind::NotFound => Code::NotFound,
        RejectionKind::Forbidden => Code::PermissionDenied,
        RejectionKind::Overloaded => Code::ResourceExhausted,
    };
    Status::new(code, rejection.message)
}

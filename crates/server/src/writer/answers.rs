//! Holds answers until their events are flushed, and knows which line each one belongs to.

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

use super::line::{Line, Reply};

/// How long, and for how many leases, to remember that the queue gave one to a single caller. A
/// lost answer is noticed within a flush or two.
const SOLE_HOLDER_MEMORY: (Duration, usize) = (Duration::from_secs(10), 50_000);

/// Where the answer to a call goes.
pub(super) struct Address {
    pub line: Arc<Line>,
    pub id: u64,
    pub repeatable: bool,
}

/// The next so many held replies, and the news that so many calls were taken, go to one line.
struct Delivery {
    line: Arc<Line>,
    replies: usize,
    taken: usize,
}

pub(super) struct Answers {
    runtime: runtime::Handle,
    held: Vec<Reply>,
    deliveries: Vec<Delivery>,
    waiters: HashMap<CallerId, Address>,
    waiters_by_line: BTreeSet<(usize, CallerId)>,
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
            waiters_by_line: BTreeSet::new(),
            sole_holder: HashMap::default(),
            sole_holder_since: Instant::now(),
        }
    }

    pub fn taken(&mut self, line: &Arc<Line>, calls: usize) {
        self.note(line, 0, calls);
    }

    /// Holds the answer to a call that never joined the queue.
    pub fn push(&mut self, line: &Arc<Line>, reply: Reply) {
        if !self.sole_holder.is_empty()
            && let Some(sole) = lease(&reply).and_then(|id| self.sole_holder.get_mut(id))
        {
            *sole = false;
        }
        self.hold(line, reply);
    }

    pub fn wait(&mut self, caller: CallerId, address: Address) {
        self.waiters_by_line.insert((key(&address.line), caller));
        self.waiters.insert(caller, address);
    }

    /// Holds the answer to a call from the queue.
    pub fn release(&mut self, caller: CallerId, result: Result<Answer, Status>) {
        let Some(address) = self.remove_waiter(caller) else {
            return;
        };
        let reply = Reply {
            id: address.id,
            result,
            repeatable: address.repeatable,
        };
        if let Some(lease) = lease(&reply).filter(|_| reply.repeatable) {
            if self.sole_holder.is_empty() {
                self.sole_holder_since = Instant::now();
            }
            let entry = self.sole_holder.entry(lease.to_owned());
            entry.and_modify(|sole| *sole = false).or_insert(true);
        }
        self.hold(&address.line, reply);
    }

    pub fn waiters_of(&self, line: &Arc<Line>) -> Vec<CallerId> {
        let range = (key(line), CallerId::MIN)..=(key(line), CallerId::MAX);
        self.waiters_by_line.range(range).map(|w| w.1).collect()
    }

    /// Takes the answers that a dead line never read, and gives the leases that nobody knows of.
    ///
    /// A lease that a retry may hold is left to expire instead, since a refund could let that
    /// retry's call go uncounted.
    pub fn lost_leases(&self, line: &Line) -> Vec<String> {
        let unread = std::mem::take(&mut line.state().replies);
        let unknown = |reply: &Reply| {
            let lease = lease(reply)?;
            let sole = !reply.repeatable || self.sole_holder.get(lease) == Some(&true);
            sole.then(|| lease.to_owned())
        };
        unread.iter().filter_map(unknown).collect()
    }

    /// Sends all that is held. Returns the lines that turn out to have nobody at the other end.
    pub fn deliver(&mut self) -> Vec<Arc<Line>> {
        let mut replies = self.held.drain(..);
        let mut wakers = Vec::with_capacity(self.deliveries.len());
        let mut dead = Vec::new();
        for delivery in self.deliveries.drain(..) {
            let mut state = delivery.line.state();
            state.undecided = state.undecided.saturating_sub(delivery.taken);
            // Most lines carry one call, and a queue would otherwise begin with room for four.
            state.replies.reserve_exact(delivery.replies);
            state
                .replies
                .extend(replies.by_ref().take(delivery.replies));
            wakers.extend(state.waker.take());
            if state.hung_up && delivery.replies > 0 {
                dead.push(delivery.line.clone());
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

    pub fn remove_waiter(&mut self, caller: CallerId) -> Option<Address> {
        let address = self.waiters.remove(&caller)?;
        self.waiters_by_line.remove(&(key(&address.line), caller));
        Some(address)
    }

    fn hold(&mut self, line: &Arc<Line>, reply: Reply) {
        self.held.push(reply);
        self.note(line, 1, 0);
    }

    fn note(&mut self, line: &Arc<Line>, replies: usize, taken: usize) {
        match self.deliveries.last_mut() {
            Some(last) if Arc::ptr_eq(&last.line, line) => {
                last.replies += replies;
                last.taken += taken;
            }
            _ => self.deliveries.push(Delivery {
                line: line.clone(),
                replies,
                taken,
            }),
        }
    }
}

/// Tells lines apart for as long as a waiter keeps its line alive.
fn key(line: &Arc<Line>) -> usize {
    Arc::as_ptr(line).addr()
}

fn lease(reply: &Reply) -> Option<&str> {
    match &reply.result {
        Ok(Answer::Ask(answer)) if !answer.lease_id.is_empty() => Some(&answer.lease_id),
        _ => None,
    }
}

pub(super) fn status(rejection: Rejection) -> Status {
    let code = match rejection.kind {
        RejectionKind::Invalid => Code::InvalidArgument,
        RejectionKind::NotFound => Code::NotFound,
        RejectionKind::Forbidden => Code::PermissionDenied,
        RejectionKind::Overloaded => Code::ResourceExhausted,
    };
    Status::new(code, rejection.message)
}

//! Where responses wait for their client transactions. A channel for each would cost more than the
//! rest of the transaction.

use std::{
    collections::VecDeque,
    task::{Context, Poll, Waker},
};

use foldhash::HashMap;

use super::server::Key;
use crate::sip::Message;

const MAX_WAITING: usize = 32;

#[derive(Default)]
pub struct Inboxes {
    all: HashMap<Key, Inbox>,
    opened: u64,
}

#[derive(Default)]
struct Inbox {
    serial: u64,
    responses: VecDeque<Message>,
    reader: Option<Waker>,
}

/// A request that is sent anew has the same key, and takes the inbox over.
#[derive(Clone, Copy)]
pub struct Owner {
    key: Key,
    serial: u64,
}

impl Inboxes {
    pub fn open(&mut self, key: Key) -> Owner {
        self.opened += 1;
        let earlier = self.all.insert(key, Inbox { serial: self.opened, ..Inbox::default() });
        earlier.and_then(|inbox| inbox.reader).into_iter().for_each(Waker::wake);
        Owner { key, serial: self.opened }
    }

    /// Gives the response back if no transaction waits for it.
    pub fn put(&mut self, key: Key, response: Message) -> Option<Message> {
        let Some(inbox) = self.all.get_mut(&key) else { return Some(response) };
        if inbox.responses.len() < MAX_WAITING {
            inbox.responses.push_back(response);
        }
        inbox.reader.take().into_iter().for_each(Waker::wake);
        None
    }

    /// `None` once it has been taken over.
    pub fn take(&mut self, owner: Owner, context: &Context) -> Poll<Option<Message>> {
        let Some(inbox) = self.of(owner) else { return Poll::Ready(None) };
        if inbox.responses.is_empty() {
            inbox.reader = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(inbox.responses.pop_front())
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn close(&mut self, owner: Owner) {
        if self.of(owner).is_some() {
            self.all.remove(&owner.key);
        }
    }

    fn of(&mut self, owner: Owner) -> Option<&mut Inbox> {
        self.all.get_mut(&owner.key).filter(|inbox| inbox.serial == owner.serial)
    }
}

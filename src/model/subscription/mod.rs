//! Who has asked to be told of changes: over Sh, or by the reg event package.

pub mod data_reference;
mod reg_event;
mod sh;

pub use self::sh::{DataKey, ShAddressee, ShSubscription, UserIdentity};

pub use self::reg_event::{PendingChanges, RegSubscription, Watcher};

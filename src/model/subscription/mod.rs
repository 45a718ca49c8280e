//! Who has asked to be told of changes: over Sh, or by the reg event package.

pub mod data_reference;
mod sh;

pub use self::sh::{
    DataKey, Dialog, News, RegSubscription, ShAddressee, ShSubscription, UserIdentity, Watcher,
};

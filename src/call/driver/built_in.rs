//! Application servers that run in this process.

use std::{collections::HashMap, sync::Arc};

use futures_util::future::BoxFuture;

use crate::{
    call::{chain::Chain, machine::Action},
    sip::Message,
};

pub trait BuiltIn: Send + Sync {
    /// If it takes longer than a server may be silent, default handling applies.
    fn serve(self: Arc<Self>, request: Message, chain: Chain) -> BoxFuture<'static, Action>;
}

/// By the user part under which a criterion names them at the broker's address.
pub type BuiltIns = HashMap<String, Arc<dyn BuiltIn>>;

//! What an Sh-Pull must ask of an MME first (TS 29.328 6.1.1.1).

use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::{Sh, data::View, device_data::MobileOptions};
use crate::{
    hss::s6a::{self, Query},
    model::{
        record::Record,
        subscriber::{attachment::Attachment, mobile::Access},
        subscription::{DataKey, data_reference::DataReference},
    },
};

impl Sh {
    /// A copy of the record with what its MMEs have answered. `None` if none has.
    pub(super) async fn ask_mmes(
        &self,
        (record, view): (&Record, &View<'_>),
        keys: &[DataKey],
        options: &MobileOptions,
    ) -> Option<Record> {
        let (mut queries, is_eps) =
            (BTreeMap::<_, Query>::new(), options.accesses.contains(&Access::Eps));
        let needs_cell = !options.selection.only_serving_nodes && !options.selection.only_time_zone;
        for key in keys {
            let DataKey::Private(reference, named) = key else { continue };
            let Some(device) = view.device(named.as_ref()) else { continue };
            let query = queries.entry(device).or_default();
            query.tads |= *reference == DataReference::TadsInformation;
            query.user_state |= *reference == DataReference::UserState && is_eps;
            query.location |=
                *reference == DataReference::LocationInformation && is_eps && needs_cell;
            query.is_current = options.is_current;
        }
        let asked = queries
            .into_iter()
            .filter_map(|(device, query)| Some((record.attachment_of(device)?, query)));
        let (attachments, queries): (Vec<_>, Vec<_>) = asked.unzip();
        let mut answers = Vec::new();
        for (attachment, query) in attachments.iter().zip(queries) {
            answers.push(s6a::ask(&self.sender, attachment, query));
        }
        let mut answered = None;
        for (attachment, report) in attachments.iter().zip(join_all(answers).await) {
            let Some(report) = report else { continue };
            let reported =
                Attachment { report: Some(report.into()), ..Attachment::clone(attachment) };
            answered.get_or_insert_with(|| record.clone()).store_attachment(reported);
        }
        answered
    }
}

//! Finding subscribers by the start of any of their names. Every query is a range of an index.

use sea_query::{Expr, ExprTrait, Order, Query};

use crate::{
    model::{
        identity::Identity,
        subscriber::VISITOR_PREFIX,
        text::{Id, Msisdn},
    },
    store::{Directory, Error, sql::rows},
};

impl Directory {
    /// Exact matches come first.
    pub async fn search(&self, text: &str, limit: usize) -> Result<Vec<Id>, Error> {
        let text = text.trim().replace('\0', "");
        let mut forms = vec![text.clone(), text.to_lowercase()];
        forms.extend(Msisdn::parse(&text).map(|number| number.to_string()));
        forms.extend(Identity::parse(&text).map(|uri| uri.key().to_owned()));
        forms.sort();
        forms.dedup();
        let mut found = Vec::new();
        for (table, column, owner, prefixes) in [
            (rows::SUBSCRIBERS, "id", "id", &[""][..]),
            (rows::MSISDNS, "msisdn", "subscriber_id", &[""]),
            (rows::PRIVATE_IDENTITIES, "imsi", "subscriber_id", &[""]),
            (rows::PRIVATE_IDENTITIES, "identity", "subscriber_id", &[""]),
            (
                rows::PUBLIC_IDENTITIES,
                "identity",
                "subscriber_id",
                &["", "sip:", "sip:+", "tel:", "tel:+"],
            ),
        ] {
            let starts =
                prefixes.iter().flat_map(|p| forms.iter().map(move |form| format!("{p}{form}")));
            for start in starts.collect::<Vec<_>>() {
                let mut query = Query::select();
                query.columns([column, owner]).from(table.name).order_by(column, Order::Asc);
                query.and_where(Expr::col(column).between(&start, format!("{start}{}", char::MAX)));
                let names = self
                    .subscribers
                    .readers
                    .take()
                    .await
                    .fetch::<(String, String)>(query.limit(limit as u64))
                    .await?;
                found.extend(names.into_iter().map(|(name, id)| (name != start, id)));
            }
        }
        found.sort();
        let mut seen = std::collections::HashSet::new();
        found.retain(|(_, id)| !id.starts_with(VISITOR_PREFIX) && seen.insert(id.clone()));
        Ok(found.iter().flat_map(|(_, id)| Id::parse(id)).take(limit).collect())
    }
}

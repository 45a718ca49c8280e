//! Finding subscribers by the start of any of their names. Every query is a range of an index.

use crate::{
    model::{
        identity::Identity,
        subscriber::VISITOR_PREFIX,
        text::{Id, Msisdn},
    },
    store::{Directory, Error, sql::value::row},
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
            ("subscribers", "id", "id", &[""][..]),
            ("msisdns", "msisdn", "subscriber_id", &[""]),
            ("private_identities", "imsi", "subscriber_id", &[""]),
            ("private_identities", "iccid", "subscriber_id", &[""]),
            ("private_identities", "digest_username", "subscriber_id", &[""]),
            ("private_identities", "identity", "subscriber_id", &[""]),
            (
                "public_identities",
                "identity",
                "subscriber_id",
                &["", "sip:", "sip:+", "tel:", "tel:+"],
            ),
        ] {
            let starts =
                prefixes.iter().flat_map(|p| forms.iter().map(move |form| format!("{p}{form}")));
            for start in starts.collect::<Vec<_>>() {
                let sql = format!(
                    "SELECT {column}, {owner} FROM {table} WHERE {column} >= $1 ORDER BY {column} LIMIT $2"
                );
                let names =
                    self.subscribers.pool.take().await.query(&sql, row![&start, limit]).await?;
                let names = names.into_iter().map(|mut cells| (cells.text(), cells.text()));
                found.extend(
                    names
                        .filter(|(name, _)| name.starts_with(&start))
                        .map(|(name, id)| (name != start, id)),
                );
            }
        }
        found.sort();
        let mut seen = std::collections::HashSet::new();
        found.retain(|(_, id)| !id.starts_with(VISITOR_PREFIX) && seen.insert(id.clone()));
        Ok(found.iter().flat_map(|(_, id)| Id::parse(id)).take(limit).collect())
    }
}

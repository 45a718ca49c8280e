//! The flags by which a subscriber is added or changed.

use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    Error,
    cli::{import, output::field, remote::Remote},
    import::{csv, number_uris},
    model::{
        identity::Identity,
        subscriber::Subscriber,
        text::{Id, Imsi, Msisdn, Text},
    },
};

#[derive(clap::Args)]
pub struct Fields {
    #[arg(long)]
    imsi: Option<Imsi>,
    /// A number; give each. They replace the present ones, and the identities made of those
    #[arg(long, value_name = "NUMBER")]
    msisdn: Vec<Msisdn>,
    /// A further public identity; give each
    #[arg(long, value_name = "URI")]
    identity: Vec<Identity>,
    /// The private identity that the IMSI and the secrets are for
    #[arg(long, value_name = "NAME")]
    private_identity: Option<String>,
    /// The service profile of all its identities
    #[arg(long, value_name = "ID")]
    profile: Option<Id>,
    #[arg(long, value_name = "TEXT")]
    display_name: Option<Text>,
    /// For Digest. Other users can see flags, so - reads this, or a key, from a line of standard input
    #[arg(long)]
    password: Option<String>,
    #[arg(long, value_name = "HEX", visible_alias = "ki")]
    k: Option<String>,
    #[arg(long, value_name = "HEX")]
    op: Option<String>,
    #[arg(long, value_name = "HEX")]
    opc: Option<String>,
    #[arg(long, value_name = "HEX")]
    amf: Option<String>,
    #[arg(long)]
    sqn: Option<u64>,
}

#[derive(clap::Args)]
pub struct Changes {
    #[command(flatten)]
    fields: Fields,
    /// Remove this public identity, with its repository data
    #[arg(long, value_name = "URI")]
    remove_identity: Vec<Identity>,
}

impl Fields {
    /// The password, K, OP and OPc, which is also their order on standard input.
    fn secrets(&self) -> Result<[Option<String>; 4], Error> {
        let mut lines = std::io::stdin().lines();
        let mut read = |given: &Option<String>| match given.as_deref() {
            Some("-") => lines
                .next()
                .and_then(Result::ok)
                .map(Some)
                .ok_or_else(|| Error::new("standard input has too few lines")),
            _ => Ok(given.clone()),
        };
        Ok([read(&self.password)?, read(&self.k)?, read(&self.op)?, read(&self.opc)?])
    }

    /// As a table of one row, so that the node derives the identities. Returns a name of it.
    pub async fn add(self, id: Option<String>, node: &Remote) -> Result<String, Error> {
        fn list(all: &[impl ToString], separator: &str) -> Option<String> {
            (!all.is_empty())
                .then(|| all.iter().map(ToString::to_string).collect::<Vec<_>>().join(separator))
        }
        let [password, k, op, opc] = self.secrets()?;
        let is_nameless = self.imsi.is_none() && self.msisdn.is_empty() && self.identity.is_empty();
        let user =
            id.clone().filter(|_| is_nameless || (self.imsi.is_none() && password.is_some()));
        let cells = [
            ("id", id),
            ("imsi", list(self.imsi.as_slice(), "")),
            ("private_identity", self.private_identity.or(user)),
            ("public_identity", list(&self.identity, " ")),
            ("msisdn", list(&self.msisdn, ";")),
            ("profile", list(self.profile.as_slice(), "")),
            ("display_name", list(self.display_name.as_slice(), "")),
            ("sqn", list(self.sqn.as_slice(), "")),
            ("password", password),
            ("k", k),
            ("op", op),
            ("opc", opc),
            ("amf", self.amf),
        ];
        let name = cells
            .iter()
            .take(5)
            .find_map(|(_, cell)| cell.as_deref()?.split([' ', ';']).next().map(String::from));
        let name = name.ok_or_else(|| Error::new("give an id, --imsi, --msisdn or --identity"))?;
        let (heading, row) =
            cells.into_iter().filter_map(|(key, cell)| Some((key.to_owned(), cell?))).unzip();
        let table = csv::write([heading, row]).map_err(Error::new)?;
        for dry_run in [true, false] {
            let request = node.request(Method::POST, "/v1/import").query(&[("dry_run", dry_run)]);
            let summary = import::send(node, request.body(table.clone())).await?;
            if let Some(fault) = summary.errors.first() {
                return Err(Error::new(
                    fault.column.as_ref().map_or(fault.detail.clone(), |column| {
                        format!("{column}: {}", fault.detail)
                    }),
                ));
            }
            if summary.created == 0 {
                return Err(Error::new("that subscriber exists; use regent subscriber change"));
            }
        }
        Ok(name)
    }
}

impl Changes {
    pub async fn applied_to(
        self,
        mut subscriber: Subscriber,
        node: &Remote,
    ) -> Result<Value, Error> {
        let before = subscriber.public_identities.clone();
        let (fields, all) = (&self.fields, &mut subscriber.public_identities);
        let model = all
            .iter()
            .min_by_key(|identity| identity.barred)
            .cloned()
            .ok_or_else(|| Error::new("it has no identity"))?;
        let mut added = fields.identity.clone();
        if !fields.msisdn.is_empty() {
            let domain = field(&node.json(node.get("/v1/node")).await?, "domain");
            let gone: Vec<_> = subscriber
                .msisdns
                .iter()
                .filter(|msisdn| !fields.msisdn.contains(msisdn))
                .collect();
            all.retain(|identity| {
                !gone.iter().any(|number| identity.uri.stands_for(number.as_str()))
            });
            let new = fields.msisdn.iter().filter(|msisdn| !subscriber.msisdns.contains(msisdn));
            added.extend(
                new.flat_map(|number| number_uris(&number.dialled(), &domain))
                    .flat_map(|uri| uri.parse()),
            );
            subscriber.private_identities.iter_mut().for_each(|private| {
                drop(private.msisdn.take_if(|msisdn| gone.contains(&&*msisdn)))
            });
            subscriber.msisdns.clone_from(&fields.msisdn);
        }
        for uri in &self.remove_identity {
            if all.extract_if(.., |identity| identity.uri.key() == uri.key()).count() == 0 {
                return Err(Error::new(format!(
                    "subscriber {} does not have {uri}",
                    subscriber.id
                )));
            }
        }
        added.retain(|uri| !all.iter().any(|identity| identity.uri.key() == uri.key()));
        all.extend(added.into_iter().map(|uri| model.sibling(uri)));
        for identity in all {
            identity.service_profile =
                fields.profile.clone().unwrap_or(identity.service_profile.clone());
            identity.display_name = fields
                .display_name
                .clone()
                .filter(|_| !identity.barred)
                .or(identity.display_name.take());
        }
        subscriber.bar_temporary_identity(&before);
        self.with_private_fields(subscriber)
    }

    fn with_private_fields(&self, subscriber: Subscriber) -> Result<Value, Error> {
        let (Fields { imsi, private_identity, amf, sqn, .. }, [password, k, op, opc]) =
            (&self.fields, self.fields.secrets()?);
        // Merged into nothing, an object loses its nulls.
        let given = |object: Value| {
            let mut kept = json!({});
            json_patch::merge(&mut kept, &object);
            Some(kept).filter(|kept| *kept != json!({}))
        };
        let aka = given(json!({ "k": k, "op": op, "opc": opc, "amf": amf, "sqn": sqn }));
        let mut value = json!(subscriber);
        let Some(patch) = given(json!({ "imsi": imsi, "password": password, "aka": aka })) else {
            return Ok(value);
        };
        let all = &subscriber.private_identities;
        let index = match private_identity {
            Some(name) => all.iter().position(|private| private.is_named(name)),
            None => (all.len() == 1).then_some(0),
        };
        let old = index.and_then(|index| all.get(index)?.imsi.as_ref());
        // Another SIM brings other keys, and presents the names that follow from its own IMSI.
        if let Some((old, new)) = old.zip(imsi.as_ref()).filter(|(old, new)| old != new) {
            if k.is_none() {
                return Err(Error::new("another IMSI needs that SIM's --k, and --opc or --op"));
            }
            value = value
                .to_string()
                .replace(&format!("{old}@"), &format!("{new}@"))
                .parse()
                .map_err(Error::new)?;
        }
        let device = index.and_then(|index| value.get_mut("private_identities")?.get_mut(index));
        json_patch::merge(
            device.ok_or_else(|| {
                Error::new("name one of its private identities with --private-identity")
            })?,
            &patch,
        );
        Ok(value)
    }
}

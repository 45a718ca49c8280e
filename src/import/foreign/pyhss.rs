//! PyHSS. Its identities and iFCs are not in its database, but in a Jinja template.

use std::collections::BTreeMap;

use minijinja::{Environment, context};

use super::database::{Database, Row};
use crate::import::data_profiles::PacketService;
use crate::{
    import::{reading::Reading, table::cells, xml},
    model::{
        invalid::Invalid,
        record::imported::{Detail, ImportedSubscriber},
        subscriber::{
            credentials::{Aka, Secret},
            repository::MAX_SERVICE_DATA,
        },
        text::quoted,
    },
    xml::repository::read_service_data,
};

/// The identities that PyHSS gives a user unless it is told otherwise.
const IDENTITIES: &str = "{% set v = iFC_vars %}{% set at = '@ims.mnc' ~ v.mnc ~ '.mcc' ~ v.mcc ~ '.3gppnetwork.org' %}\
    <IMSSubscription><PrivateID>{{ v.imsi ~ at }}</PrivateID><ServiceProfile>\
    {% for uri in (['sip:' ~ v.msisdn ~ at, 'tel:' ~ v.msisdn] if v.msisdn else []) + ['sip:' ~ v.imsi ~ at] %}\
    <PublicIdentity><Identity>{{ uri }}</Identity></PublicIdentity>{% endfor %}</ServiceProfile></IMSSubscription>";
/// TS 29.364 6.2.
const MMTEL: &str = "MMTEL-Services";

pub fn read(db: &mut Database, reading: &mut Reading) -> Result<(), String> {
    reading.found.format = "PyHSS database";
    let (options, mut templates) = (reading.options.clone(), Environment::new());
    templates.set_auto_escape_callback(|_| minijinja::AutoEscape::None);
    for (name, text) in
        options.templates.iter().map(|(name, text)| (&**name, &**text)).chain([("", IDENTITIES)])
    {
        templates
            .add_template(name, text)
            .map_err(|error| format!("the template cannot be read: {error}"))?;
    }
    let paths = db.run(
        "SELECT DISTINCT ifc_path FROM ims_subscriber WHERE ifc_path <> '' LIMIT 2".into(),
        &[],
    )?;
    let only =
        options.templates.first().filter(|_| options.templates.len() == 1 && paths.len() < 2);
    let pyhss = Pyhss { templates, only: only.map(|(name, _)| name.clone()) };
    // Several rows can have one IMSI. They are read together, at the first of them.
    let is_first =
        "rowid IN (SELECT min(rowid) FROM ims_subscriber GROUP BY imsi HAVING count(*) > 1)";
    let shared = "imsi IN (SELECT imsi FROM ims_subscriber GROUP BY imsi HAVING count(*) > 1)";
    let mut repeated = BTreeMap::<_, Vec<_>>::new();
    if db.count("ims_subscriber", is_first)? > 0 {
        for row in
            db.run(format!("SELECT * FROM ims_subscriber WHERE {shared} ORDER BY rowid"), &[])?
        {
            repeated.entry(row.text("imsi")).or_default().push(row);
        }
    }
    db.each("ims_subscriber", "1", |db, row| {
        let rows =
            repeated.get_mut(&row.text("imsi")).map_or_else(|| vec![row.clone()], std::mem::take);
        let Some((first, others)) = rows.split_first() else { return Ok(()) };
        let entry = pyhss.subscriber(db, first, reading).and_then(|mut imported| {
            for other in others {
                imported.extend(pyhss.subscriber(db, other, reading)?);
            }
            Ok(imported)
        });
        let place = format!("ims_subscriber {}", row.text("ims_subscriber_id").unwrap_or_default());
        reading.add(place, entry.map_err(|reason: String| Invalid::value("", reason)))
    })?;
    let without_ims = "imsi NOT IN (SELECT imsi FROM ims_subscriber WHERE imsi IS NOT NULL)";
    reading.lose("subscribers that have no IMS subscription", db.count("subscriber", without_ims)?);
    reading.lose(
        "registrations; the phones register again",
        db.count("ims_subscriber", "scscf <> ''")?,
    );
    Ok(())
}

struct Pyhss<'a> {
    templates: Environment<'a>,
    /// The template for everyone, whatever its file is called.
    only: Option<String>,
}

impl Pyhss<'_> {
    fn subscriber(
        &self,
        db: &mut Database,
        row: &Row,
        reading: &mut Reading,
    ) -> Result<ImportedSubscriber, String> {
        let imsi = cells::imsi(&row.required("imsi")?)?;
        let core = db.one("subscriber", "imsi", row.bytes("imsi"))?;
        let sim = match &core {
            Some(core) => db.one("auc", "auc_id", core.bytes("auc_id"))?,
            None => db.one("auc", "imsi", row.bytes("imsi"))?,
        };
        let sim = sim.ok_or(format!("IMSI {imsi} has no row in auc"))?;
        let text = self.render(row, imsi.as_str(), reading)?;
        let root = xml::parse(&text, reading)
            .map_err(|why| format!("what the template gives is not XML: {why}"))?;
        let mut imported = xml::subscription(&root, reading)?;
        let subscriber = &mut imported.subscriber;
        if reading.options.templates.is_empty() {
            reading.lose("iFCs, since no --template was given", 1);
            let profile = reading.found.profiles.default()?;
            subscriber
                .public_identities
                .iter_mut()
                .for_each(|identity| identity.service_profile = profile.clone());
            imported.detail =
                if reading.options.profile.is_some() { Detail::Profile } else { Detail::Uri };
        }
        for list in ["msisdn", "msisdn_list"].into_iter().filter_map(|column| row.text(column)) {
            for number in cells::msisdns(&list.replace(',', ";").replace(['[', ']', '"'], ""))? {
                subscriber
                    .msisdns
                    .extend((!subscriber.msisdns.contains(&number)).then_some(number));
            }
        }
        let key = |column| {
            cells::key(&sim.required(column)?).map_err(|why| format!("auc.{column}: {why}"))
        };
        let aka = Aka {
            k: Some(key("ki")?),
            opc: Some(key("opc")?),
            amf: sim
                .text("amf")
                .as_deref()
                .map(cells::amf)
                .transpose()
                .map_err(|why| format!("auc.amf: {why}"))?,
            sqn: sim
                .text("sqn")
                .map(|sqn| sqn.parse())
                .transpose()
                .map_err(|_| "auc.sqn is not a number")?,
            op: None,
        };
        reading.note("as in PyHSS, ki is also the Digest password");
        for private in &mut subscriber.private_identities {
            (private.imsi, private.aka) = (Some(imsi.clone()), Some(Some(aka.clone())));
            private.password = Some(sim.text("ki").map(Secret));
        }
        subscriber.id = imsi.as_str().parse()?;
        if let Some(core) = &core {
            PacketService::add_to(PacketService::of_pyhss(db, core, reading), subscriber, reading);
        }
        if core.is_some_and(|core| core.number("enabled") == Some(0)) {
            reading.note("a subscriber that was not enabled has all its identities barred");
            subscriber.public_identities.iter_mut().for_each(|identity| identity.barred = true);
        }
        // PyHSS's API leaves the word "string" in a column that a client did not fill in.
        let blobs =
            ["sh_profile", "xcap_profile"].into_iter().filter_map(|column| row.text(column));
        let (markup, placeholders): (Vec<_>, Vec<_>) = blobs.partition(|blob| blob.contains('<'));
        reading.lose("XCAP profiles that are plain text", placeholders.len() as u64);
        if let Some(blob) = markup.first() {
            let data = read_service_data(blob.as_bytes())
                .ok()
                .filter(|data| data.size() <= MAX_SERVICE_DATA);
            match data
                .zip(subscriber.public_identities.iter().min_by_key(|identity| identity.barred))
            {
                Some((data, identity)) if !blob.contains("{{") => {
                    reading.note(format!("the XCAP profile became repository data under {MMTEL}"));
                    imported.repository.push((identity.uri.clone(), MMTEL.parse()?, 0, data));
                }
                _ => reading
                    .lose("XCAP profiles that are templates, not well-formed, or too large", 1),
            }
        }
        Ok(imported)
    }

    fn render(&self, row: &Row, imsi: &str, reading: &mut Reading) -> Result<String, String> {
        let path = row.text("ifc_path").unwrap_or("default_ifc.xml".into());
        let name = match &self.only {
            Some(only) => only,
            None if reading.options.templates.is_empty() => "",
            None => path.rsplit(['/', '\\']).next().unwrap_or_default(),
        };
        let template = self
            .templates
            .get_template(name)
            .map_err(|_| format!("it needs --template {}", quoted(name)))?;
        let plmn = plmn(imsi, reading);
        let (mcc, mnc) = plmn.split_at_checked(3).unwrap_or_default();
        let escaped =
            row.texts().map(|(name, text)| (name, quick_xml::escape::escape(text).into_owned()));
        let mut variables: BTreeMap<_, _> = escaped.collect();
        variables.extend([("mcc".into(), mcc.into()), ("mnc".into(), format!("{mnc:0>3}"))]);
        template
            .render(context! { iFC_vars => variables })
            .map_err(|error| format!("the template fails: {error}"))
    }
}

/// PyHSS has these in its settings.
fn plmn(imsi: &str, reading: &mut Reading) -> String {
    let label = |prefix| {
        reading
            .options
            .domain
            .split('.')
            .find_map(|label| label.strip_prefix(prefix).filter(|n| n.len() == 3))
    };
    let of_domain = label("mcc").zip(label("mnc")).map(|(mcc, mnc)| format!("{mcc}{mnc}"));
    reading.options.plmn.clone().or(of_domain).unwrap_or_else(|| {
        // The networks of North America have three digits in their MNC.
        let is_long = ["302", "31", "334"].iter().any(|mcc| imsi.starts_with(mcc));
        let plmn: String = imsi.chars().take(if is_long { 6 } else { 5 }).collect();
        reading
            .note(format!("MCC and MNC were taken as {plmn}, from the IMSI; --plmn names others"));
        plmn
    })
}

//! The subscriptions of FHoSS, the HSS of OpenIMSCore.

use std::collections::BTreeMap;

use super::{
    database::{Database, Row},
    fhoss_profiles,
};
use crate::{
    import::{derived, reading::Reading},
    model::{
        ifc::{capabilities::ServerCapabilities, profile::Activation},
        invalid::Invalid,
        record::imported::{Detail, ImportedSubscriber},
        subscriber::{
            Charging, DefaultScheme, PrivateIdentity, PublicIdentity, Subscriber,
            credentials::{Aka, Amf, Secret},
            repository::MAX_SERVICE_DATA,
        },
        text::{DiameterUri, PrivateId, quoted},
    },
    xml::repository::read_service_data,
};

/// Bits of `auth_scheme`.
const AKA: u32 = 1 | 2;
const DIGEST: u32 = 4 | 8 | 16 | 128;

pub fn read(db: &mut Database, reading: &mut Reading) -> Result<(), String> {
    reading.found.format = "FHoSS database";
    fhoss_profiles::read_sets(db, reading)?;
    let mut add = |db: &mut Database,
                   table: &str,
                   row: &Row,
                   imsu: &Row,
                   impis: Vec<Row>,
                   impus: Vec<Row>| {
        let name = row.text("name").or(row.text("identity")).unwrap_or_default();
        let entry = subscription(db, &name, imsu, &impis, impus, reading)
            .map_err(|why| Invalid::value("", why));
        entry
            .transpose()
            .map_or(Ok(()), |entry| reading.add(format!("{table} {}", quoted(&name)), entry))
    };
    db.each("imsu", "1", |db, imsu| {
        let impis = db.find("impi", "id_imsu", imsu.bytes("id"))?;
        add(db, "imsu", &imsu, &imsu, impis, Vec::new())
    })?;
    let is_alone = |db: &mut Database, column, table: &str, of| {
        let condition = format!("NOT EXISTS (SELECT 1 FROM {table} WHERE {table}.{of} = {column})");
        db.has(table).map(|has| if has { condition } else { "1".into() })
    };
    let alone = is_alone(db, "impi.id_imsu", "imsu", "id")?;
    db.each("impi", &alone, |db, impi| {
        add(db, "impi", &impi, &Row::default(), vec![impi.clone()], Vec::new())
    })?;
    let alone = is_alone(db, "impu.id", "impi_impu", "id_impu")?;
    db.each("impu", &alone, |db, impu| {
        add(db, "impu", &impu, &Row::default(), Vec::new(), vec![impu.clone()])
    })?;
    for (table, condition, what) in [
        (
            "application_server",
            "1",
            "the Sh permissions of application servers; add those as peers",
        ),
        ("sh_subscription", "1", "Sh subscriptions; the servers subscribe again"),
        ("impu", "user_state IN ('1', '2')", "registrations; the phones register again"),
        ("aliases_repository_data", "1", "repository data of aliases"),
        ("zh_uss", "1", "GBA settings"),
    ] {
        reading.lose(what, db.count(table, condition)?);
    }
    Ok(())
}

fn subscription(
    db: &mut Database,
    name: &str,
    imsu: &Row,
    impis: &[Row],
    mut impus: Vec<Row>,
    reading: &mut Reading,
) -> Result<Option<ImportedSubscriber>, String> {
    let mut subscriber = Subscriber::new(derived::id(name).ok_or("it has no name")?, Vec::new());
    let mut owners = BTreeMap::<_, Vec<PrivateId>>::new();
    for impi in impis {
        let private = private_identity(impi, reading)?;
        for link in db.find("impi_impu", "id_impi", impi.bytes("id"))? {
            let holders = owners.entry(link.number("id_impu")).or_default();
            impus.extend(
                db.one("impu", "id", link.bytes("id_impu"))?.filter(|_| holders.is_empty()),
            );
            holders.push(private.id.clone());
        }
        subscriber.private_identities.push(private);
    }
    impus.retain(|impu| !derived::is_unusable(&impu.text("identity").unwrap_or_default(), reading));
    if impus.is_empty() {
        reading.lose("subscriptions without a public identity", 1);
        return Ok(None);
    }
    let has_one_set = impus.windows(2).all(|two| {
        two.first().map(|a| a.bytes("id_implicit_set"))
            == two.last().map(|b| b.bytes("id_implicit_set"))
    });
    let mut repository = Vec::new();
    for impu in &impus {
        let mut identity = public_identity(db, impu, reading)?;
        if !has_one_set && identity.psi.is_none() {
            identity.implicit_set =
                derived::id(&format!("set-{}", impu.required("id_implicit_set")?));
        }
        identity.private_identities =
            owners.remove(&impu.number("id")).filter(|holders| holders.len() < impis.len());
        for link in db.find("impu_visited_network", "id_impu", impu.bytes("id"))? {
            let network = db.one("visited_network", "id", link.bytes("id_visited_network"))?;
            let Some(network) = network.and_then(|row| row.text("identity")?.parse().ok()) else {
                continue;
            };
            let all = subscriber.visited_networks.get_or_insert_default();
            all.extend((!all.contains(&network)).then_some(network));
        }
        if subscriber.charging.is_none() {
            let info = db.one("charging_info", "id", impu.bytes("id_charging_info"))?;
            subscriber.charging = info.and_then(|info| charging(&info, reading));
        }
        for item in db.find("repository_data", "id_impu", impu.bytes("id"))? {
            let data = read_service_data(item.bytes("rep_data"))
                .ok()
                .filter(|data| data.size() <= MAX_SERVICE_DATA);
            let number = item.number("sqn").and_then(|sqn| u16::try_from(sqn).ok()).unwrap_or(0);
            match data
                .zip(item.text("service_indication").and_then(|indication| indication.parse().ok()))
            {
                Some((data, indication)) => {
                    repository.push((identity.uri.clone(), indication, number, data))
                }
                None => {
                    reading.lose("repository data that is not well-formed XML, or too large", 1)
                }
            }
        }
        subscriber.public_identities.push(identity);
    }
    subscriber.msisdns = derived::msisdns_of(&subscriber.public_identities);
    subscriber.server_capabilities = capabilities(db, imsu)?;
    Ok(Some(ImportedSubscriber {
        repository,
        ..ImportedSubscriber::new(subscriber, Detail::Everything)
    }))
}

/// FHoSS fills a short value up with zeros.
fn padded<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    (bytes.len() <= N).then(|| std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0)))
}

fn private_identity(impi: &Row, reading: &mut Reading) -> Result<PrivateIdentity, String> {
    let id: PrivateId = impi.required("identity")?.parse()?;
    let mut private = PrivateIdentity::new(id.clone(), derived::imsi_of(&id));
    let schemes = impi.number("auth_scheme").unwrap_or(0);
    let key = |column| {
        padded(impi.bytes(column))
            .map(Secret)
            .ok_or(format!("{column} of {id} is longer than 16 bytes"))
    };
    let password = str::from_utf8(impi.bytes("k")).ok().map(|text| text.trim_end_matches('\0'));
    let password = password.filter(|password| {
        schemes & DIGEST != 0 && !password.is_empty() && !password.contains(char::is_control)
    });
    private.password = password.map(|password| Some(Secret(password.into())));
    if schemes & AKA != 0 && (password.is_none() || key("k").is_ok()) {
        let (op, opc) = (key("op")?, key("opc")?);
        // FHoSS takes OPc only while OP is left at its default.
        let has_opc = op.0 == [0; 16] && opc.0 != [0; 16];
        let sqn = impi.text("sqn").map(|sqn| u64::from_str_radix(&sqn, 16)).transpose();
        private.aka = Some(Some(Aka {
            k: Some(key("k")?),
            op: (!has_opc).then_some(op),
            opc: has_opc.then_some(opc),
            amf: Some(Amf(
                padded(impi.bytes("amf")).ok_or(format!("amf of {id} is longer than 2 bytes"))?
            )),
            sqn: sqn.map_err(|_| format!("sqn of {id} is not hexadecimal"))?,
        }));
    }
    let prefers_digest =
        impi.number("default_auth_scheme").is_some_and(|scheme| scheme & DIGEST != 0);
    private.default_scheme =
        (prefers_digest && password.is_some()).then_some(DefaultScheme::SipDigest);
    let has_none = private.aka.is_none() && password.is_none();
    reading.lose(
        "authentication by Early-IMS or NASS, or by a password that is not text",
        has_none.into(),
    );
    Ok(private)
}

fn public_identity(
    db: &mut Database,
    impu: &Row,
    reading: &mut Reading,
) -> Result<PublicIdentity, String> {
    let kind = impu.number("type").unwrap_or(0);
    let uri = impu
        .text("wildcard_psi")
        .filter(|_| kind == 2)
        .map_or_else(|| impu.required("identity"), |like| Ok(wildcard(&like)))?;
    let profile = fhoss_profiles::profile(db, impu.bytes("id_sp"), &mut reading.found.profiles)?;
    let mut identity = PublicIdentity::new(uri.parse()?, profile.clone(), impu.is_set("barring"));
    identity.display_name = impu.text("display_name").map(|name| name.parse()).transpose()?;
    identity.psi = (kind > 0).then_some(if impu.is_set("psi_activation") {
        Activation::Active
    } else {
        Activation::Inactive
    });
    reading.lose(
        "the flag that an identity cannot register",
        (kind == 0 && impu.number("can_register") == Some(0)).into(),
    );
    // 1 is inactive, as in DSAI-Value.
    for link in db
        .find("dsai_impu", "id_impu", impu.bytes("id"))?
        .iter()
        .filter(|link| link.is_set("dsai_value"))
    {
        let tag = db
            .one("dsai", "id", link.bytes("id_dsai"))?
            .and_then(|row| row.text("dsai_tag")?.parse().ok());
        let criteria = reading.found.profiles.catalog().filter_criteria(&profile);
        let tag = tag.filter(|tag| criteria.iter().any(|criterion| criterion.dsai.contains(tag)));
        identity.dsai.extend(tag.map(|tag| (tag, Activation::Inactive)));
    }
    Ok(identity)
}

/// A pattern of SQL's LIKE, as a wildcard of TS 23.003 13.5.
fn wildcard(like: &str) -> String {
    let user = like.rsplit_once('@').map_or(like, |(user, _)| user);
    let (Some(first), Some(last)) = (user.find(['%', '_']), user.rfind(['%', '_'])) else {
        return like.into();
    };
    let part = |range: std::ops::Range<usize>| like.get(range).unwrap_or_default();
    let expression = regex::escape(part(first..last + 1)).replace('%', ".*").replace('_', ".");
    format!("{}!{expression}!{}", part(0..first), part(last + 1..like.len()))
}

fn charging(info: &Row, reading: &mut Reading) -> Option<Charging> {
    let [primary_ccf, secondary_ccf, primary_ecf, secondary_ecf] =
        ["pri_ccf", "sec_ccf", "pri_ecf", "sec_ecf"].map(|column| {
            let name = info.text(column)?;
            let of_host =
                || DiameterUri::parse(&format!("aaa://{name}")).ok().filter(|_| name.contains('.'));
            let uri = DiameterUri::parse(&name).ok().or_else(of_host);
            reading.lose(
                "charging functions whose name is no Diameter URI or host",
                uri.is_none().into(),
            );
            uri
        });
    let has_primary = primary_ccf.is_some() || primary_ecf.is_some();
    has_primary.then_some(Charging { primary_ccf, secondary_ccf, primary_ecf, secondary_ecf })
}

fn capabilities(db: &mut Database, imsu: &Row) -> Result<ServerCapabilities, String> {
    let all = db.find("capabilities_set", "id_set", imsu.bytes("id_capabilities_set"))?;
    let [optional, mandatory] = [false, true].map(|wanted| {
        all.iter()
            .filter(|row| row.is_set("is_mandatory") == wanted)
            .filter_map(|row| row.number("id_capability"))
            .collect()
    });
    let mut preferred =
        db.find("preferred_scscf_set", "id_set", imsu.bytes("id_preferred_scscf_set"))?;
    preferred.sort_by_key(|row| row.number("priority"));
    let names = preferred.iter().filter_map(|row| row.text("scscf_name")).map(|name| name.parse());
    Ok(ServerCapabilities { mandatory, optional, server_names: names.collect::<Result<_, _>>()? })
}

//! Which column holds what.

use std::collections::BTreeMap;

use super::cells::plain;
use crate::model::text::quoted;

macro_rules! fields {
    ($($variant:ident $name:literal $usual:literal),+ $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Field { $($variant),+ }

        /// Each field with its name, and its other usual headings as [`simplified`].
        const FIELDS: &[(Field, &str, &str)] = &[$((Field::$variant, $name, $usual)),+];
    };
}

fields! {
    Id "id" "",
    Imsi "imsi" "imsinumber simimsi usimimsi supi",
    Msisdn "msisdn" "msisdns number phone phonenumber phoneno tel telephone telephonenumber mobile mobilenumber mdn e164",
    PrivateIdentity "private_identity" "impi privateid privateuseridentity username user",
    PublicIdentity "public_identity" "impu impus publicid publicidentities publicuseridentity uri sipuri",
    DisplayName "display_name" "",
    Profile "profile" "serviceprofile imsprofile",
    Password "password" "pass passwd pwd secret sippassword digestpassword",
    K "k" "ki key authkey authenticationkey subscriberkey kki",
    Op "op" "opkey",
    Opc "opc" "opckey",
    OpOrOpc "op_or_opc" "opopc opcop operatorcode operatorkey",
    OpType "op_type" "usimtype",
    Amf "amf" "",
    Sqn "sqn" "sequencenumber",
    SqnHex "sqn_hex" "",
    Algorithm "algorithm" "auth authalgorithm",
    EncryptedK "encrypted_k" "ek eki encki kienc kenc keyenc encryptedki encryptedkey kiencrypted kencrypted keyencrypted",
    EncryptedOpc "encrypted_opc" "eopc encopc opcenc opcencrypted",
    Iccid "iccid" "",
    Status "status" "",
    DataProfile "data_profile" "",
    Qci "qci" "",
    IpAllocation "ip_alloc" "",
    Details "regent_details" "",
}

/// The columns of srsEPC's `user_db.csv`, which has no heading.
pub const SRSEPC: [&str; 10] =
    ["Name", "Auth", "IMSI", "Key", "OP_Type", "OP/OPc", "AMF", "SQN (hex)", "QCI", "IP_alloc"];

pub fn simplified(heading: &str) -> String {
    plain(heading).to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

impl Field {
    pub fn name(self) -> &'static str {
        FIELDS.iter().find(|(field, ..)| *field == self).map_or("", |(_, name, _)| name)
    }

    /// A remark such as `(hex)` is passed over, unless it says that the column is of no use.
    fn of(heading: &str) -> Option<Self> {
        let find = |heading: String| {
            let fits = |name: &str| !heading.is_empty() && name.replace('_', "") == heading;
            FIELDS.iter().find(|(_, name, usual)| fits(name) || usual.split(' ').any(fits))
        };
        let bare =
            heading.split(['(', '[']).next().filter(|_| !simplified(heading).contains("enc"));
        let bare = || find(simplified(bare?).trim_end_matches("hex").into());
        let found = find(simplified(heading)).or_else(bare);
        found.map(|(field, ..)| *field)
    }
}

pub struct Columns {
    pub positions: BTreeMap<Field, usize>,
    pub headings: Vec<String>,
}

impl Columns {
    /// `None` unless this row is the heading: it must say where to find a user's name.
    pub fn of_heading(row: &[&str], map: &[(String, String)]) -> Option<Result<Self, String>> {
        let headings: Vec<_> =
            row.iter().map(|cell| plain(cell.trim_start_matches([' ', '#'])).to_owned()).collect();
        let is_mapped = |heading: &String| {
            map.iter().any(|(a, b)| {
                !heading.is_empty()
                    && [a, b].iter().any(|name| simplified(name) == simplified(heading))
            })
        };
        let names_user = |heading: &String| Field::of(heading).is_some_and(Field::names_user);
        headings
            .iter()
            .any(|heading| {
                is_mapped(heading) && heading.parse::<u64>().is_err() || names_user(heading)
            })
            .then(|| Self::new(headings, map))
    }

    pub fn new(headings: Vec<String>, map: &[(String, String)]) -> Result<Self, String> {
        let (mut positions, mut settled) = (BTreeMap::new(), Vec::new());
        let position = |name: &str| {
            let named = headings.iter().position(|heading| simplified(heading) == simplified(name));
            named.or(name
                .trim()
                .parse::<usize>()
                .ok()
                .filter(|n| (1..=headings.len()).contains(n))
                .map(|n| n - 1))
        };
        for (left, right) in map {
            let is_dropped = |name: &str| matches!(name.trim(), "" | "-");
            let pair = |field, column| Some((Field::of(field)?, position(column)?));
            if let Some((field, column)) = pair(left, right).or_else(|| pair(right, left)) {
                positions.insert(field, column);
                settled.push(column);
            } else if is_dropped(right) && (position(left).is_some() || Field::of(left).is_some()) {
                let is_its = |(_, heading): &(usize, &String)| {
                    Field::of(heading).is_some() && Field::of(heading) == Field::of(left)
                };
                let named = position(left).map(|column| vec![column]);
                settled.extend(named.unwrap_or_else(|| {
                    headings.iter().enumerate().filter(is_its).map(|(n, _)| n).collect()
                }));
            } else {
                let names: Vec<_> = FIELDS.iter().map(|(_, name, _)| *name).collect();
                let pair = quoted(&format!("{left}={right}"));
                return Err(format!(
                    "--map {pair} needs a column of the file and one of {}",
                    names.join(", ")
                ));
            }
        }
        // Beside an IMSI these are as likely a count of rows, and the person who has the SIM.
        if headings.iter().any(|heading| Field::of(heading) == Some(Field::Imsi))
            || positions.contains_key(&Field::Imsi)
        {
            let is_vague =
                |heading: &String| matches!(&*simplified(heading), "number" | "user" | "username");
            settled.extend((0..headings.len()).filter(|n| headings.get(*n).is_some_and(is_vague)));
        }
        let mapped: Vec<_> = positions.keys().copied().collect();
        for (column, heading) in headings.iter().enumerate().filter(|(n, _)| !settled.contains(n)) {
            let Some(field) = Field::of(heading).filter(|field| !mapped.contains(field)) else {
                continue;
            };
            // Vendors give the ICCID both as it is printed and as the card has it.
            if matches!(field, Field::Iccid | Field::Status) && positions.contains_key(&field) {
                continue;
            }
            if let Some(other) =
                positions.insert(field, column).and_then(|other| headings.get(other))
            {
                let (name, one, other) = (field.name(), quoted(heading), quoted(other));
                return Err(format!(
                    "columns {other} and {one} both look like {name}; choose with --map {name}=COLUMN"
                ));
            }
        }
        let columns = Self { positions, headings };
        if !columns.has(Field::OpOrOpc)
            && columns.has(Field::OpType)
            && columns.has(Field::Op)
            && columns.has(Field::Opc)
        {
            return Ok(columns.without(Field::OpType));
        }
        if let Some(heading) =
            columns.heading(Field::OpOrOpc).filter(|_| !columns.has(Field::OpType))
        {
            let heading = quoted(heading);
            return Err(format!(
                "column {heading} may be OP or OPc; say which with --map op={heading} or --map opc={heading}"
            ));
        }
        match columns.positions.keys().any(|field| field.names_user()) {
            true => Ok(columns),
            false => Err(
                "no column has an IMSI, a number or an identity; name one with --map imsi=COLUMN"
                    .into(),
            ),
        }
    }

    pub fn has(&self, field: Field) -> bool {
        self.positions.contains_key(&field)
    }

    pub fn heading(&self, field: Field) -> Option<&String> {
        self.headings.get(*self.positions.get(&field)?)
    }

    pub fn unused(&self) -> impl Iterator<Item = String> {
        let all = self.headings.iter().enumerate();
        let unused = all.filter(|(n, heading)| {
            !heading.is_empty() && !self.positions.values().any(|used| used == n)
        });
        unused.map(|(_, heading)| heading.clone())
    }

    fn without(mut self, field: Field) -> Self {
        self.positions.remove(&field);
        self
    }
}

impl Field {
    fn names_user(self) -> bool {
        matches!(self, Self::Imsi | Self::Msisdn | Self::PrivateIdentity | Self::PublicIdentity)
    }
}

/// How many cells of a row are known headings.
pub fn known_headings<'a>(row: impl Iterator<Item = &'a str>, map: &[(String, String)]) -> usize {
    let is_mapped = |cell: &str| {
        map.iter().any(|(a, b)| {
            [a, b].iter().any(|name| !name.is_empty() && simplified(name) == simplified(cell))
        })
    };
    row.filter(|cell| Field::of(cell).is_some() || is_mapped(cell)).count()
}

//! One row as a subscriber.

use std::cell::Cell;

use super::{
    cells,
    columns::{Columns, Field},
};
use crate::{
    import::{derived::User, reading::Reading},
    model::{
        identity::Identity,
        invalid::Invalid,
        record::imported::{Detail, ImportedSubscriber},
        subscriber::credentials::{Aka, Password, Secret},
        text::{PrivateId, Text},
    },
};

pub struct Row<'a> {
    pub columns: &'a Columns,
    pub cells: &'a [&'a str],
    /// The file's code page was guessed.
    pub is_guessed: bool,
    /// Whether the SQNs so far were hexadecimal, once one has shown it.
    pub sqn_base: &'a Cell<Option<bool>>,
}

impl Row<'_> {
    pub fn read(&self, reading: &mut Reading) -> Result<ImportedSubscriber, Invalid> {
        let width = self.columns.headings.len();
        // With a cell too few, the others may have moved into the wrong columns.
        let is_short =
            self.columns.positions.values().any(|position| *position >= self.cells.len());
        if is_short || self.cells.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
            let reason = format!("it has {} cells, and the heading {width}", self.cells.len());
            return Err(Invalid::value("", reason));
        }
        let (imsi, msisdns) =
            (self.get(Field::Imsi, cells::imsi)?, self.get(Field::Msisdn, cells::msisdns)?);
        let (aka, password) = (self.aka()?, self.password()?);
        let domain = &reading.options.domain;
        let uri = |text: &str| match (text.contains(':'), text.contains('@')) {
            (true, _) => Identity::parse(text),
            (false, true) => Identity::parse(&format!("sip:{text}")),
            (false, false) => Identity::parse(&format!("sip:{text}@{domain}")),
        };
        let uris = |cell: &str| {
            let cell = cell.replace(";sip", " sip").replace(";tel:", " tel:");
            let all = cell.split([' ', ',', '|']).map(|word| word.trim_matches(['<', '>', ';']));
            all.filter(|word| !word.is_empty()).map(uri).collect()
        };
        let user = User {
            id: self.get(Field::Id, |cell| {
                crate::import::derived::id(cell).ok_or("it cannot be an id".into())
            })?,
            imsi,
            msisdns: msisdns.unwrap_or_default(),
            private_identity: self.get(Field::PrivateIdentity, PrivateId::parse)?,
            public_identities: self.get(Field::PublicIdentity, uris)?.unwrap_or_default(),
            has_secret: aka.is_some() || password.is_some(),
        };
        let listed = user.public_identities.clone();
        let profiles = &mut reading.found.profiles;
        let named = self.get(Field::Profile, |cell| match cells::key(cell) {
            Ok(_) => Err("it holds what looks like a key".into()),
            Err(_) => profiles.named(cell),
        })?;
        let is_named = named.is_some() || reading.options.profile.is_some();
        let profile =
            named.map_or_else(|| profiles.default(), Ok).map_err(|why| Invalid::value("", why))?;
        let mut subscriber = user.into_subscriber(domain, &profile)?;
        if let Some(private) = subscriber.private_identities.first_mut() {
            (private.aka, private.password) = (aka.map(Some), password.map(Some));
        }
        let name = self.text(Field::DisplayName)?.map(Text::parse).transpose();
        let name = name.map_err(|why| Invalid::value(Field::DisplayName.name(), why))?;
        subscriber
            .public_identities
            .iter_mut()
            .filter(|identity| !identity.barred)
            .for_each(|identity| identity.display_name.clone_from(&name));
        Ok(ImportedSubscriber {
            listed,
            ..ImportedSubscriber::new(
                subscriber,
                if is_named { Detail::Profile } else { Detail::Uri },
            )
        })
    }

    fn cell(&self, field: Field) -> Result<Option<&str>, Invalid> {
        match self.columns.positions.get(&field).and_then(|position| self.cells.get(*position)) {
            Some(cell) if cell.contains('\u{fffd}') => Err(Invalid::value(
                field.name(),
                "it has a character that was damaged; --encoding may help",
            )),
            cell => Ok(cell.copied()),
        }
    }

    fn get<T>(
        &self,
        field: Field,
        read: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Invalid> {
        let cell = self.cell(field)?.map(cells::plain).filter(|cell| !cells::is_blank(cell));
        cell.map(read).transpose().map_err(|reason| Invalid::value(field.name(), reason))
    }

    fn text(&self, field: Field) -> Result<Option<&str>, Invalid> {
        self.cell(field)?
            .map_or(Ok(None), cells::text)
            .map_err(|reason| Invalid::value(field.name(), reason))
    }

    fn password(&self) -> Result<Option<Password>, Invalid> {
        let refuse = |reason| Err(Invalid::value(Field::Password.name(), reason));
        match self.text(Field::Password)? {
            Some(text) if self.is_guessed && !text.is_ascii() => {
                refuse("the file is not UTF-8, and a password is not guessed; give --encoding")
            }
            Some(text) if text.len() > 1024 => refuse("a password has at most 1024 bytes"),
            text => Ok(text.map(|text| Secret(text.into()))),
        }
    }

    fn aka(&self) -> Result<Option<Aka>, Invalid> {
        self.get(Field::Algorithm, |cell| match &*cell.to_lowercase() {
            "xor" | "tuak" | "comp128" | "comp128v1" | "comp128v2" | "comp128v3" => {
                Err(format!("the SIM uses {cell}, and Regent has only Milenage"))
            }
            _ => Ok(()),
        })?;
        let is_opc = self.get(Field::OpType, |cell| match &*cell.to_lowercase() {
            kind @ ("op" | "opc") => Ok(kind == "opc"),
            _ => Err("it must say op or opc".into()),
        })?;
        let hexadecimal = self.get(Field::SqnHex, |cell| cells::sqn(cell, &Cell::new(Some(true))));
        let decimal = self.get(Field::Sqn, |cell| cells::sqn(cell, self.sqn_base));
        let mut aka = Aka {
            k: self.get(Field::K, cells::key)?,
            op: self.get(Field::Op, cells::key)?,
            opc: self.get(Field::Opc, cells::key)?,
            amf: self.get(Field::Amf, cells::amf)?,
            sqn: decimal?.max(hexadecimal?),
        };
        let either = self.get(Field::OpOrOpc, cells::key)?;
        match is_opc {
            Some(is_opc) => {
                let code = either.or(aka.op.take()).or(aka.opc.take());
                *(if is_opc { &mut aka.opc } else { &mut aka.op }) = code;
            }
            None if either.is_some() => {
                return Err(Invalid::value(Field::OpType.name(), "it must say op or opc"));
            }
            None => {}
        }
        // A user without a SIM may still have the column's usual AMF and SQN.
        let has_keys = aka.k.is_some() || aka.op.is_some() || aka.opc.is_some();
        let is_update = !self.columns.has(Field::K) && (aka.amf.is_some() || aka.sqn.is_some());
        let lacks_key = self.columns.has(Field::K)
            && self.text(Field::Password)?.is_none()
            && self.get(Field::Imsi, |_| Ok(()))?.is_some();
        match has_keys || is_update {
            false if lacks_key => {
                Err(Invalid::value(Field::K.name(), "it is empty, so the SIM could not register"))
            }
            is_given => Ok(is_given.then_some(aka)),
        }
    }
}

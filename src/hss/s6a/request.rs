//! What the four requests share: which MME sent one, and for which SIM.

use crate::{
    diameter::{Avp, AvpCode, Message, Refusal, ResultCode, dictionary::*},
    hss::common::{Client, rejected},
    model::{
        catalog::{Catalog, peer::PeerRole},
        change::Cause,
        identity::claim::{Claim, ClaimKind},
        subscriber::attachment::Mme,
        text::{Id, Imsi, Plmn, quoted},
    },
    store::Subscribers,
};

pub struct Request<'a> {
    pub message: &'a Message,
    pub peer: Id,
    pub mme: Mme,
    pub imsi: Imsi,
    pub subscriber: Id,
}

impl<'a> Request<'a> {
    pub async fn read(
        subscribers: &Subscribers,
        connected_host: &str,
        message: &'a Message,
    ) -> Result<Self, Refusal> {
        let catalog = subscribers.catalog();
        let Client { peer, host, realm, via } =
            Client::of(message, connected_host, &catalog, (PeerRole::Mme, "mme"))?;
        let name = message.required(USER_NAME)?.as_text()?;
        let imsi = Imsi::parse(name).map_err(|_| unknown(name))?;
        let found = subscribers.find(&Claim::new(ClaimKind::Imsi, imsi.as_str())).await?;
        let subscriber = found.ok_or_else(|| unknown(name))?.id;
        Ok(Self { message, peer: peer.id.clone(), mme: Mme { host, realm, via }, imsi, subscriber })
    }

    pub fn cause(&self) -> Cause {
        Cause::S6a { peer: self.peer.clone() }
    }

    pub fn number(&self, code: AvpCode) -> Result<Option<u32>, Refusal> {
        self.message.optional(code)?.map(Avp::as_number).transpose()
    }

    /// The network that the MME speaks for, also as its octets (TS 29.272 7.3.9).
    pub fn visited_plmn(&self, catalog: &Catalog) -> Result<(Plmn, [u8; 3]), Refusal> {
        let avp = self.message.required(VISITED_PLMN_ID)?;
        let wrong = || Refusal::invalid(avp, "it is three octets of MCC and MNC");
        let octets @ [a, b, c] = <[u8; 3]>::try_from(&avp.data()[..]).map_err(|_| wrong())?;
        let digits = hex::encode([a.rotate_left(4), b << 4 | c & 0xf, c & 0xf0 | b >> 4]);
        let plmn = Plmn::parse(digits.strip_suffix('f').unwrap_or(&digits)).map_err(|_| wrong())?;
        let entitled = catalog.peer(&self.peer).and_then(|peer| peer.s6a.plmns.as_ref());
        match entitled.is_none_or(|listed| listed.contains(&plmn)) {
            true => Ok((plmn, octets)),
            false => {
                Err(rejected(format!("{plmn} is not among the s6a.plmns of peer {}", self.peer)))
            }
        }
    }
}

pub fn unknown(imsi: &str) -> Refusal {
    Refusal::new(ResultCode::USER_UNKNOWN, format!("no subscriber has the IMSI {}", quoted(imsi)))
}

//! The arguments of `regent sh`, and the AVPs that they stand for.

use std::{io::Read, path::PathBuf};

use clap::{ArgGroup, Args, Subcommand};

use crate::{
    Error,
    diameter::{Avp, ClientOptions, dictionary::*},
    hss::sh::avps,
    model::{
        ifc::profile::Activation,
        subscriber::mobile::Access,
        subscription::{
            UserIdentity,
            data_reference::{DataReference, IdentitySet},
        },
        text::{DsaiTag, Msisdn, ServiceIndication},
    },
    node::settings::TlsFiles,
};

#[derive(Subcommand)]
pub enum Command {
    /// Read data, and print it as XML
    Pull {
        #[command(flatten)]
        user: User,
        #[command(flatten)]
        data: Data,
        #[command(flatten)]
        connection: Connection,
    },
    /// Write repository data, or another kind that a server may write
    Update {
        #[command(flatten)]
        user: User,
        #[command(flatten)]
        update: Update,
        #[command(flatten)]
        connection: Connection,
    },
    /// Subscribe to data, and print each notification. Use a name of your own with --as: the end
    /// unsubscribes that name
    Watch {
        #[command(flatten)]
        user: User,
        #[command(flatten)]
        data: Data,
        /// End after so many notifications
        #[arg(long)]
        count: Option<u64>,
        #[command(flatten)]
        connection: Connection,
    },
}

impl Command {
    pub(super) fn common(&self) -> (&Connection, &User) {
        let (Self::Pull { connection, user, .. }
        | Self::Update { connection, user, .. }
        | Self::Watch { connection, user, .. }) = self;
        (connection, user)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The HSS or a relay: HOST:PORT, aaa://HOST:PORT;transport=sctp or aaas://HOST:PORT
    #[arg(long, env = "REGENT_HSS", value_name = "URI", default_value = "aaa://127.0.0.1:3868")]
    pub hss: String,
    /// The name by which the HSS knows this server
    #[arg(
        long = "as",
        visible_alias = "origin-host",
        env = "REGENT_SH_ORIGIN_HOST",
        value_name = "HOST"
    )]
    origin_host: String,
    /// This server's realm; what follows the first dot of its name if not given
    #[arg(long)]
    realm: Option<String>,
    /// The realm of the HSS, if it is another
    #[arg(long, value_name = "REALM")]
    destination_realm: Option<String>,
    /// One HSS behind a relay
    #[arg(long, value_name = "HOST")]
    destination_host: Option<String>,
    /// The name in the certificate of the HSS, if it is not the host of the URI
    #[arg(long, value_name = "HOST")]
    tls_name: Option<String>,
    #[command(flatten)]
    tls: TlsFiles,
    /// How long to wait for each answer
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    pub timeout: u64,
}

impl Connection {
    pub(super) fn options(&self) -> Result<ClientOptions, Error> {
        let uri =
            if self.hss.contains("://") { self.hss.clone() } else { format!("aaa://{}", self.hss) };
        let own_realm =
            self.origin_host.split_once('.').map_or(self.origin_host.as_str(), |(_, rest)| rest);
        let mut options =
            ClientOptions::new(&uri, &self.origin_host, self.realm.as_deref().unwrap_or(own_realm));
        options = self
            .destination_realm
            .iter()
            .fold(options, |all, realm| all.with_destination_realm(realm));
        options =
            self.destination_host.iter().fold(options, |all, host| all.with_destination_host(host));
        options = self.tls_name.iter().fold(options, |all, name| all.with_server_name(name));
        match self.tls.paths() {
            Some([certificate, key, authorities]) => {
                options.with_tls(certificate, key, authorities).map_err(Error::new)
            }
            None => Ok(options),
        }
    }
}

#[derive(Args, Clone)]
pub struct User {
    /// A SIP URI, a tel URI, an MSISDN or an external identifier
    identity: String,
    /// The private identity or IMSI, when the user has several
    #[arg(long, value_name = "NAME")]
    user_name: Option<String>,
}

impl User {
    pub(super) fn identity(&self) -> Result<UserIdentity, Error> {
        let text = &self.identity;
        let other = text
            .parse()
            .map(UserIdentity::Msisdn)
            .or_else(|_| text.parse().map(UserIdentity::External));
        other.or_else(|_| text.parse().map(UserIdentity::Public)).map_err(Error::new)
    }

    pub(super) fn avps(&self) -> Result<Vec<Avp>, Error> {
        let name = self.user_name.iter().map(|name| Avp::text(USER_NAME, name));
        Ok([avps::user_identity(&self.identity()?)].into_iter().chain(name).collect())
    }
}

#[derive(Args)]
pub struct Data {
    /// Data-References by name, such as ims_user_state; repository_data if not given
    #[arg(value_name = "DATA", value_parser = |text: &str| named(text, DataReference::ALL), required_unless_present = "service_indication")]
    references: Vec<DataReference>,
    /// For repository_data, such as scim-profile
    #[arg(long, short, value_name = "NAME")]
    service_indication: Vec<String>,
    /// For ims_public_identity: all, registered, implicit or alias
    #[arg(long, value_name = "SET", value_parser = |text: &str| named(text, IdentitySet::ALL))]
    identity_set: Vec<IdentitySet>,
    /// For initial_filter_criteria and dsai
    #[arg(long, value_name = "URI")]
    server_name: Option<String>,
    /// For dsai
    #[arg(long, value_name = "TAG")]
    dsai_tag: Vec<String>,
    /// For location_information and user_state: cs, or any of ps, eps, twan and 5gs
    #[arg(long, value_parser = |text: &str| named(text, Access::ALL), default_value = "eps")]
    access: Vec<Access>,
}

impl Data {
    pub(super) fn avps(&self) -> Vec<Avp> {
        let mut references = self.references.clone();
        if !self.service_indication.is_empty()
            && !references.contains(&DataReference::RepositoryData)
        {
            references.push(DataReference::RepositoryData);
        }
        let mut avps: Vec<_> =
            references.iter().map(|one| Avp::number(DATA_REFERENCE, *one as u32)).collect();
        avps.extend(self.service_indication.iter().map(|name| Avp::text(SERVICE_INDICATION, name)));
        avps.extend(self.server_name.iter().map(|name| Avp::text(SERVER_NAME, name)));
        avps.extend(self.dsai_tag.iter().map(|tag| Avp::text(DSAI_TAG, tag)));
        avps.extend(self.identity_set.iter().map(|set| Avp::number(IDENTITY_SET, *set as u32)));
        if self.identity_set.is_empty() && references.contains(&DataReference::ImsPublicIdentity) {
            avps.push(Avp::number(IDENTITY_SET, IdentitySet::All as u32));
        }
        let wants_location = references.contains(&DataReference::LocationInformation);
        if wants_location || references.contains(&DataReference::UserState) {
            let nodes = avps::NODES.into_iter().zip(0..);
            let mask: u32 =
                nodes.map(|(access, bit)| u32::from(self.access.contains(&access)) << bit).sum();
            avps.push(Avp::number(REQUESTED_DOMAIN, (mask != 0).into()));
            avps.extend((mask != 0).then(|| Avp::number(REQUESTED_NODES, mask)));
            avps.extend(wants_location.then(|| Avp::number(CURRENT_LOCATION, 0)));
        }
        avps
    }

    /// Reachability can only be subscribed to once.
    pub(super) fn one_time(&self) -> Vec<Avp> {
        Vec::from_iter(
            self.references
                .contains(&DataReference::UeReachabilityForIp)
                .then(|| Avp::number(ONE_TIME_NOTIFICATION, 0)),
        )
    }
}

#[derive(Args)]
#[command(group(ArgGroup::new("kind").required(true).multiple(true)), group(ArgGroup::new("content")))]
#[group(skip)]
pub struct Update {
    /// Write the repository data under this name
    #[arg(long, short, value_name = "NAME", group = "kind", requires = "content")]
    pub service_indication: Option<ServiceIndication>,
    /// The content of ServiceData
    #[arg(long, value_name = "XML", group = "content", requires = "service_indication")]
    data: Option<String>,
    /// The same from a file, or from standard input with -
    #[arg(long, group = "content", requires = "service_indication")]
    file: Option<PathBuf>,
    /// Delete the repository data
    #[arg(long, group = "content", requires = "service_indication")]
    delete: bool,
    /// The next one, found by a pull, if not given
    #[arg(long, value_name = "NUMBER")]
    pub sequence_number: Option<u16>,
    /// Set a PSI active or inactive
    #[arg(long, value_name = "STATE", group = "kind", value_parser = |text: &str| named(text, Activation::ALL))]
    pub psi: Option<Activation>,
    /// Set a DSAI: TAG=active or TAG=inactive
    #[arg(long, value_name = "TAG=STATE", group = "kind", value_parser = dsai)]
    pub dsai: Vec<(DsaiTag, Activation)>,
    /// Register an IP-SM-GW; an empty number removes it
    #[arg(long, value_name = "NUMBER", group = "kind")]
    pub ip_sm_gw_number: Option<String>,
    /// Set the session transfer number
    #[arg(long, value_name = "NUMBER", group = "kind")]
    pub stn_sr: Option<Msisdn>,
}

impl Update {
    /// `None` to delete.
    pub(super) fn content(&self) -> Result<Option<Vec<u8>>, Error> {
        let Some(path) = &self.file else { return Ok(self.data.clone().map(Vec::from)) };
        let mut bytes = Vec::new();
        let read = match path.to_str() {
            Some("-") => std::io::stdin().read_to_end(&mut bytes).map(|_| bytes),
            _ => std::fs::read(path),
        };
        read.map(Some)
            .map_err(|error| Error::new(format!("cannot read {}: {error}", path.display())))
    }
}

/// Takes a name in any spelling: `ims_user_state`, `IMSUserState` or `ims-user-state`.
fn named<T: Copy + ToString>(text: &str, all: &[T]) -> Result<T, String> {
    let plain = |name: &str| name.replace(['_', '-'], "").to_ascii_lowercase();
    let found = all.iter().find(|one| plain(&one.to_string()) == plain(text));
    found.copied().ok_or_else(|| {
        format!("expected one of {}", all.iter().map(T::to_string).collect::<Vec<_>>().join(", "))
    })
}

fn dsai(text: &str) -> Result<(DsaiTag, Activation), String> {
    let (tag, state) = text.rsplit_once('=').ok_or("expected TAG=active or TAG=inactive")?;
    Ok((tag.parse()?, named(state, Activation::ALL)?))
}

//! `regent sh`: an application server at the command line, for any HSS.

mod arguments;
mod show;

use std::time::Duration;

use tokio::time::timeout;

pub use self::arguments::Command;
use self::arguments::{Connection, Data, Update, User};
use super::print;
use crate::{
    Error,
    diameter::{Avp, Client, Message, ResultCode, dictionary::*},
    hss::sh::avps,
    model::{
        ifc::profile::Activation, subscriber::repository::next_sequence_number,
        subscription::data_reference::DataReference, text::ServiceIndication,
    },
    xml::{
        reader,
        repository::{RepositoryItem, read_service_data},
        sh_data::{ShData, Slot},
    },
};

struct Session {
    client: Client,
    user: User,
    time_limit: Duration,
}

pub async fn run(command: Command) -> Result<(), Error> {
    let (connection, user) = command.common();
    let mut session = Session::open(connection, user.clone()).await?;
    let outcome = match &command {
        Command::Pull { data, .. } => session.pull(data).await,
        Command::Update { update, .. } => session.update(update).await,
        Command::Watch { data, count, .. } => session.watch(data, *count).await,
    };
    timeout(Duration::from_secs(1), session.client.disconnect()).await.ok();
    outcome
}

impl Session {
    async fn open(connection: &Connection, user: User) -> Result<Self, Error> {
        let (options, time_limit) =
            (connection.options()?, Duration::from_secs(connection.timeout));
        let failed =
            |why: String| Error::new(format!("cannot connect to {}: {why}", connection.hss));
        let client = timeout(time_limit, Client::connect(&options))
            .await
            .map_err(|_| failed("it does not answer".into()))?;
        Ok(Self { client: client.map_err(|error| failed(error.to_string()))?, user, time_limit })
    }

    /// The answer, if it is a success.
    async fn ask(&mut self, command: u32, specific: Vec<Avp>) -> Result<Message, Error> {
        let common = [vec![crate::hss::common::features(avps::ALL_FEATURES)], self.user.avps()?];
        let request = self.client.sh_request(command, [common.concat(), specific].concat());
        let answer = timeout(self.time_limit, self.client.exchange(request)).await;
        let answer =
            answer.map_err(|_| Error::new("the HSS does not answer"))?.map_err(Error::new)?;
        match answer.result() {
            Some(ResultCode::Base(2000..=2999)) => Ok(answer),
            _ => Err(Error::new(show::refusal(&answer))),
        }
    }

    async fn pull(&mut self, data: &Data) -> Result<(), Error> {
        match show::user_data(&self.ask(USER_DATA_COMMAND, data.avps()).await?) {
            Some(xml) => print(xml),
            None => eprintln!("The HSS knows the user, and has no such data."),
        }
        Ok(())
    }

    async fn update(&mut self, update: &Update) -> Result<(), Error> {
        let (mut data, mut references) = (ShData::default(), Vec::new());
        if let Some(indication) = &update.service_indication {
            let service_data = update.content()?.map(|bytes| read_service_data(&bytes)).transpose();
            let service_data = service_data
                .map_err(|why| Error::new(format!("the data is not well-formed XML: {why}")))?;
            let sequence_number = match update.sequence_number {
                Some(given) => given,
                None => next_sequence_number(self.stored_sequence_number(indication).await?),
            };
            let service_data = service_data.map(std::borrow::Cow::Owned);
            data.repository(&RepositoryItem {
                service_indication: indication.clone(),
                sequence_number,
                service_data,
            });
            references.push(DataReference::RepositoryData);
        }
        for (tag, value) in &update.dsai {
            data.element(Slot::Dsai, |xml| {
                xml.leaf("DSAI-Tag", tag);
                xml.leaf("DSAI-Value", u8::from(*value == Activation::Inactive));
            });
        }
        if let Some(number) = &update.ip_sm_gw_number {
            data.element(Slot::Sms, |xml| xml.leaf("IP-SM-GW-Number", number));
        }
        let others = [
            (
                DataReference::PsiActivation,
                data.optional(Slot::PsiActivation, update.psi.map(|value| value as u8)),
            ),
            (DataReference::Dsai, !update.dsai.is_empty()),
            (DataReference::SmsRegistrationInfo, update.ip_sm_gw_number.is_some()),
            (DataReference::StnSr, data.optional(Slot::StnSr, update.stn_sr.as_ref())),
        ];
        references.extend(
            others.into_iter().filter_map(|(reference, is_given)| is_given.then_some(reference)),
        );
        let numbers =
            references.iter().map(|reference| Avp::number(DATA_REFERENCE, *reference as u32));
        self.ask(PROFILE_UPDATE, numbers.chain([Avp::new(USER_DATA, data.into_xml())]).collect())
            .await?;
        print(format!(
            "Updated {}.",
            references.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
        ));
        Ok(())
    }

    async fn stored_sequence_number(
        &mut self,
        indication: &ServiceIndication,
    ) -> Result<Option<u16>, Error> {
        let keys = vec![
            Avp::number(DATA_REFERENCE, 0),
            Avp::text(SERVICE_INDICATION, indication.as_str()),
        ];
        let hint = |why: String| {
            Error::new(format!(
                "cannot learn the sequence number, so give --sequence-number: {why}"
            ))
        };
        let answer =
            self.ask(USER_DATA_COMMAND, keys).await.map_err(|error| hint(error.to_string()))?;
        let Ok(Some(user_data)) = avps::find_user_data(&answer) else { return Ok(None) };
        let text = reader::decode(user_data.data()).map_err(hint)?;
        let root = reader::document(&text).map_err(hint)?;
        let stored =
            root.child("RepositoryData").filter(|item| item.child("ServiceData").is_some());
        stored.map(|item| item.required("SequenceNumber")?.number()).transpose().map_err(hint)
    }

    async fn watch(&mut self, data: &Data, count: Option<u64>) -> Result<(), Error> {
        let mut interrupted = std::pin::pin!(super::interrupted()?);
        let subscription =
            |kind| [data.avps(), data.one_time(), vec![Avp::number(SUBS_REQ_TYPE, kind)]].concat();
        let answer = self
            .ask(
                SUBSCRIBE_NOTIFICATIONS,
                [subscription(0), vec![Avp::number(SEND_DATA_INDICATION, 1)]].concat(),
            )
            .await?;
        let end = answer.find(EXPIRY_TIME).and_then(|avp| crate::hss::common::read_time(avp).ok());
        eprintln!(
            "Subscribed{}. Ctrl-C ends it.",
            end.map(|at| format!(" until {at}")).unwrap_or_default()
        );
        show::user_data(&answer).into_iter().for_each(print);
        let (watched, mut left) = (self.user.identity()?, count.unwrap_or(u64::MAX));
        while left > 0 {
            let request = tokio::select! {
                request = self.client.next_request() => request.map_err(Error::new)?,
                () = &mut interrupted => break,
            };
            let user = avps::read_user_identity(&request).ok().and_then(Result::ok);
            let result = match request.command {
                PUSH_NOTIFICATION if user.is_some_and(|user| user.key() == watched.key()) => {
                    ResultCode::SUCCESS
                }
                // It is for a real server of the same name, and the HSS must try again.
                PUSH_NOTIFICATION => ResultCode::TOO_BUSY,
                DISCONNECT_PEER => ResultCode::SUCCESS,
                _ => ResultCode::COMMAND_UNSUPPORTED,
            };
            self.client.answer(&request, result).await.map_err(Error::new)?;
            if request.command == DISCONNECT_PEER {
                return Err(Error::new(
                    "the HSS disconnected; the subscription is still stored there",
                ));
            }
            if result == ResultCode::SUCCESS {
                show::user_data(&request).into_iter().for_each(print);
                left -= 1;
            }
        }
        // With its data deleted, the subscription has ended by itself.
        if let Err(error) = self.ask(SUBSCRIBE_NOTIFICATIONS, subscription(1)).await {
            eprintln!("Unsubscribing: {error}");
        }
        Ok(())
    }
}

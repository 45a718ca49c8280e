//! Reads the Sh-Data of an update (TS 29.328 6.1.2).

use super::{
    reader::{self, Element},
    repository::RepositoryItem,
};
use crate::model::{
    ifc::profile::Activation,
    subscription::data_reference::DataReference,
    text::{DsaiTag, Msisdn},
};

const MAX_UPDATES: usize = 64;

#[derive(Debug)]
pub enum Update {
    Repository(RepositoryItem<'static>),
    PsiActivation(Activation),
    Dsai(DsaiTag, Activation),
    /// `None` removes the registered number.
    IpSmGwNumber(Option<Msisdn>),
    StnSr(Msisdn),
}

impl Update {
    pub fn reference(&self) -> DataReference {
        match self {
            Self::Repository(_) => DataReference::RepositoryData,
            Self::PsiActivation(_) => DataReference::PsiActivation,
            Self::Dsai(..) => DataReference::Dsai,
            Self::IpSmGwNumber(_) => DataReference::SmsRegistrationInfo,
            Self::StnSr(_) => DataReference::StnSr,
        }
    }
}

/// The document must have data for each of the references, and for no other that can be updated.
pub fn read(user_data: &[u8], references: &[DataReference]) -> Result<Vec<Update>, String> {
    let text = reader::decode(user_data)?;
    let root = reader::document(&text)?;
    if root.name != "Sh-Data" {
        return Err("the root element is not Sh-Data".into());
    }
    let levels = std::iter::successors(root.child("Sh-IMS-Data"), |level| level.child("Extension"));
    let elements = root.children.iter().chain(levels.flat_map(|level| &level.children));
    let updates = elements.filter_map(|element| update(&root, element).transpose());
    let updates = updates.take(MAX_UPDATES + 1).collect::<Result<Vec<_>, _>>()?;
    let mut present = updates.iter().map(Update::reference);
    if updates.len() > MAX_UPDATES {
        Err(format!("an update can have at most {MAX_UPDATES} elements"))
    } else if let Some(absent) =
        references.iter().find(|wanted| !present.clone().any(|reference| reference == **wanted))
    {
        Err(format!("it has no data for {absent}"))
    } else if let Some(surplus) = present.find(|reference| !references.contains(reference)) {
        Err(format!("it has data for {surplus}, which no Data-Reference names"))
    } else {
        Ok(updates)
    }
}

fn update(root: &Element, element: &Element) -> Result<Option<Update>, String> {
    let activation = |is_active| if is_active { Activation::Active } else { Activation::Inactive };
    Ok(Some(match element.name.as_str() {
        "RepositoryData" => Update::Repository(RepositoryItem::read(root, element)?),
        "PSIActivation" => Update::PsiActivation(activation(element.boolean()?)),
        // Here 0 means active.
        "DSAI" => Update::Dsai(
            element.required("DSAI-Tag")?.text.trim().parse()?,
            activation(!element.required("DSAI-Value")?.boolean()?),
        ),
        "SMSRegistrationInfo" => {
            let number =
                Some(element.required("IP-SM-GW-Number")?.text.trim()).filter(|n| !n.is_empty());
            Update::IpSmGwNumber(number.map(str::parse).transpose()?)
        }
        "STN-SR" => Update::StnSr(element.text.parse()?),
        _ => return Ok(None),
    }))
}

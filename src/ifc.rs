//! Converts the trigger of a filter criterion between Regent's tree and the XML of TS 29.228.

use crate::{
    Error,
    model::{
        ifc::{normal_form::NormalForm, trigger},
        text,
    },
    xml::{Writer, filter_criteria, reader},
};

/// A trigger that provisioning would accept.
///
/// ```
/// let trigger = regent::ifc::Trigger::from_tree("not: {method: INVITE}")?;
/// assert!(trigger.to_xml().contains("<ConditionNegated>1</ConditionNegated>"));
/// assert_eq!(regent::ifc::Trigger::from_xml(&trigger.to_xml())?.to_string(), "not method is INVITE");
/// assert_eq!(trigger.to_tree(), r#"{"not":{"method":"INVITE"}}"#);
/// # Ok::<(), regent::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Trigger {
    tree: trigger::Trigger,
    form: NormalForm,
}

impl Trigger {
    /// Reads the tree of a provisioning document, in YAML or JSON.
    pub fn from_tree(text: &str) -> Result<Self, Error> {
        Self::compile(text::reader::read(text.as_bytes()).map_err(Error::new)?)
    }

    /// Reads a `TriggerPoint` element.
    pub fn from_xml(text: &str) -> Result<Self, Error> {
        let tree =
            reader::document(text).and_then(|root| filter_criteria::read_trigger_point(&root));
        Self::compile(tree.map_err(Error::new)?)
    }

    /// The tree, in JSON.
    pub fn to_tree(&self) -> String {
        serde_json::json!(self.tree).to_string()
    }

    /// A `TriggerPoint` element, in whichever of CNF and DNF is shorter.
    pub fn to_xml(&self) -> String {
        let mut xml = Writer::default();
        filter_criteria::write_trigger_point(&mut xml, &self.form);
        xml.finish()
    }

    fn compile(tree: trigger::Trigger) -> Result<Self, Error> {
        Ok(Self { form: tree.compile().map_err(Error::new)?, tree })
    }
}

/// The trigger in words.
impl std::fmt::Display for Trigger {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.tree.fmt(f)
    }
}

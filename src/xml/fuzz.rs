//! Every reader of XML on the same bytes.

use super::{
    filter_criteria::{read_initial_filter_criteria, read_scim_profile},
    reader::{self, Element},
    reginfo::Reginfo,
    repository::{read_service_data, standalone},
    sh_update,
};
use crate::model::{subscription::data_reference::DataReference, time::Timestamp};

pub fn run(bytes: &[u8]) {
    let references: Vec<_> = (0..40).filter_map(DataReference::from_number).collect();
    drop(sh_update::read(bytes, &references));
    if let Ok(document) = Reginfo::read(bytes, Timestamp(0)) {
        let written =
            super::reginfo::Registrations::write(&document.registrations, true, Timestamp(0));
        let (start, tail) = written.document(document.version, document.is_full);
        assert!(reader::document(&(start + tail)).is_ok());
    }
    if let Ok(data) = read_service_data(bytes) {
        assert!(read_service_data(standalone(&data).as_bytes()).is_ok());
    }
    let Ok(text) = reader::decode(bytes) else { return };
    drop(crate::runtime::observe::indented(&text));
    if let Ok(root) = reader::document(&text) {
        visit(&root);
    }
}

fn visit(element: &Element) {
    drop((read_scim_profile(element), read_initial_filter_criteria(element)));
    element.children.iter().for_each(visit);
}

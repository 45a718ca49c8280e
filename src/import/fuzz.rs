//! The checking pass over a file, in whichever format it turns out to be.

use std::{io::Write, sync::Arc};

use super::{Options, Upload, format, icalendar, reading::Reading};
use crate::model::{catalog::Catalog, time::Timestamp};

pub fn run(bytes: &[u8]) {
    if bytes.starts_with(b"BEGIN:") {
        let now = Timestamp(1_800_000_000_000);
        return drop(icalendar::read(&String::from_utf8_lossy(bytes), None, now));
    }
    let read = || -> Option<()> {
        let mut file = tempfile::NamedTempFile::new().ok()?;
        file.write_all(bytes).ok()?;
        let file = Upload::new(file).ok()?;
        let options = Arc::new(Options { domain: "ims.example.org".into(), ..Options::default() });
        let (batches, _kept) = tokio::sync::mpsc::channel(1 << 20);
        let mut reading =
            Reading::new(options, &Catalog::default(), batches, None, file.size()).ok()?;
        format::read(&file, &mut reading).ok()?;
        reading.finish().ok()?.1?.find(|_, _| {}).ok()
    };
    // SQLite's files are read through the runtime, as they are on a node.
    let Ok(runtime) = tokio::runtime::Builder::new_current_thread().enable_time().build() else {
        return;
    };
    let _entered = runtime.enter();
    read();
}

//! The databases of other HSSs, as a SQLite file or as a dump, which is first loaded into one.

pub(super) mod database;
mod dump;
mod fhoss;
mod fhoss_profiles;
mod pyhss;

use std::io::BufRead;

use self::database::Database;
use super::{
    reading::{Reading, temporary},
    upload::Upload,
};

pub fn read_sqlite(file: &Upload, reading: &mut Reading) -> Result<(), String> {
    read(&mut Database::open(file.path(), false)?, reading)
}

pub fn read_dump(text: impl BufRead, reading: &mut Reading) -> Result<(), String> {
    let file = tempfile::NamedTempFile::new().map_err(temporary)?;
    let mut db = Database::open(file.path(), true)?;
    dump::load(text, &mut db)?;
    read(&mut db, reading)
}

fn read(db: &mut Database, reading: &mut Reading) -> Result<(), String> {
    if db.has("ims_subscriber")? && db.has("auc")? {
        pyhss::read(db, reading)
    } else if db.has("impi")? && db.has("impu")? {
        fhoss::read(db, reading)
    } else {
        Err("it is a database, but has the tables of neither PyHSS nor FHoSS".into())
    }
}

//! The files that a node makes for itself.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use crate::Error;

pub const ADMIN_TOKEN: &str = "admin-token";
pub const SECRET_KEY: &str = "secret-key";
pub const DATABASE: &str = "regent.sqlite";

/// A secret, with the file that holds it if that was made just now.
pub struct Secret {
    pub text: String,
    pub made: Option<PathBuf>,
}

pub fn create(directory: &Path) -> Result<(), Error> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(directory).map_err(|error| failed(directory, error))
}

/// The given value, or else the one in the file, which is made if there is none.
pub fn secret(directory: &Path, name: &str, given: Option<&str>) -> Result<Secret, Error> {
    let path = directory.join(name);
    let found = match given.map_or_else(|| read(&path), |text| Ok(text.trim().into())) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            create(directory)?;
            let text = hex::encode(rand::random::<[u8; 32]>());
            write(directory, &path, &text).map(|()| Secret { text, made: Some(path.clone()) })
        }
        found => found.map(|text| Secret { text, made: None }),
    };
    found.map_err(|error| failed(&path, error))
}

pub fn read(path: &Path) -> io::Result<String> {
    let bytes = fs::read(path)?;
    Ok(crate::model::text::encoding::decode(&bytes, None).map_err(io::Error::other)?.trim().into())
}

/// The file has mode 0600, and appears whole or not at all. It is on disk before anything is
/// encrypted with it.
fn write(directory: &Path, path: &Path, text: &str) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(directory)?;
    writeln!(file, "{text}")?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    #[cfg(unix)]
    fs::File::open(directory)?.sync_all()?;
    Ok(())
}

fn failed(path: &Path, error: io::Error) -> Error {
    Error::new(format!("cannot use {}: {error}", path.display()))
}

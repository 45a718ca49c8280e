//! The file, kept on the node's disk while it is imported.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use tempfile::NamedTempFile;

use super::reading::{Reading, temporary};
use crate::model::text::encoding;

/// How much is looked at to tell a format, a separator or a code page.
pub const SAMPLE: usize = 256 << 10;

pub struct Upload {
    file: NamedTempFile,
    size: u64,
    position: Arc<AtomicU64>,
}

/// The bytes of an upload. Reading them moves the progress bar.
pub struct Bytes(File, Arc<AtomicU64>);

/// An upload as UTF-8, with line feeds only, and one at its end.
pub struct Text {
    pub reader: Box<dyn BufRead>,
    /// Its start.
    pub sample: String,
    pub is_guessed: bool,
}

impl Upload {
    pub fn new(file: NamedTempFile) -> io::Result<Self> {
        Ok(Self { size: file.as_file().metadata()?.len(), file, position: Arc::default() })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn progress(&self) -> (u64, u64) {
        (self.position.load(Ordering::Relaxed).min(self.size), self.size)
    }

    pub fn bytes(&self) -> Result<BufReader<Bytes>, String> {
        self.position.store(0, Ordering::Relaxed);
        Ok(BufReader::new(Bytes(self.file.reopen().map_err(temporary)?, self.position.clone())))
    }

    pub fn start(&self) -> Result<Vec<u8>, String> {
        let mut start = Vec::new();
        self.bytes()?.take(SAMPLE as u64).read_to_end(&mut start).map_err(temporary)?;
        Ok(start)
    }

    pub fn text(&self, reading: &mut Reading) -> Result<Text, String> {
        let start = self.start()?;
        let known = encoding::marked(&start).map(|(marked, _)| marked).or(reading.options.encoding);
        let declared = || Encoding::for_label(crate::xml::reader::declared_encoding(&start)?);
        let known = known.or_else(|| {
            declared().map(Encoding::output_encoding).filter(|encoding| *encoding != UTF_8)
        });
        let guess = if known.is_none() { self.code_page().map_err(temporary)? } else { None };
        if let Some(guess) = guess {
            reading.note(format!(
                "it is not UTF-8 and was read as {}; --encoding names another",
                guess.name()
            ));
        }
        let mut builder = DecodeReaderBytesBuilder::new();
        builder.encoding(known.or(guess).or(Some(UTF_8))).strip_bom(true).bom_override(true);
        let mut sample = Vec::new();
        LineFeeds::new(builder.build(&start[..])).read_to_end(&mut sample).map_err(temporary)?;
        Ok(Text {
            reader: Box::new(BufReader::new(LineFeeds::new(builder.build(self.bytes()?)))),
            sample: String::from_utf8_lossy(&sample).into(),
            is_guessed: guess.is_some(),
        })
    }

    /// Judged by the first lines that are not ASCII, wherever they are.
    fn code_page(&self) -> io::Result<Option<&'static Encoding>> {
        let (mut file, mut line, mut odd) =
            (BufReader::new(self.file.reopen()?), Vec::new(), Vec::new());
        while odd.len() < SAMPLE
            && (&mut file).take(SAMPLE as u64).read_until(b'\n', &mut line)? > 0
        {
            // A very long line is taken in pieces, which may end inside a character.
            let kept = match str::from_utf8(&line) {
                Ok(text) => {
                    if !text.is_ascii() && odd.len() < SAMPLE / 2 {
                        odd.extend_from_slice(&line);
                    }
                    0
                }
                Err(error) if error.error_len().is_none() => line.len() - error.valid_up_to(),
                Err(_) => {
                    odd.extend_from_slice(&line);
                    0
                }
            };
            line.drain(..line.len() - kept);
        }
        Ok(encoding::code_page(&[odd, line].concat()))
    }
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Seek for Bytes {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

struct LineFeeds<R> {
    inner: R,
    last: u8,
}

impl<R> LineFeeds<R> {
    fn new(inner: R) -> Self {
        Self { inner, last: b'\n' }
    }
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.inner.read(buffer)?;
            if count == 0 {
                let is_open = !matches!(std::mem::replace(&mut self.last, b'\n'), b'\n' | b'\r');
                return (if is_open { &b"\n"[..] } else { &[][..] }).read(buffer);
            }
            let cells = std::cell::Cell::from_mut(&mut *buffer).as_slice_of_cells();
            let bytes =
                cells.iter().take(count).map(std::cell::Cell::get).filter_map(|byte| {
                    match (std::mem::replace(&mut self.last, byte), byte) {
                        (b'\r', b'\n') => None,
                        (_, b'\r') => Some(b'\n'),
                        _ => Some(byte),
                    }
                });
            if let kept @ 1.. = bytes.zip(cells).map(|(byte, cell)| cell.set(byte)).count() {
                return Ok(kept);
            }
        }
    }
}

//! Large bodies pass through a temporary file. So memory stays small, a slow client holds no
//! transaction open, and a failure can still become a status.

use axum::{
    body::{Body, Bytes},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use futures_util::{Stream, StreamExt};
use tempfile::NamedTempFile;
use tokio::{
    fs::File,
    io::{AsyncSeekExt, AsyncWriteExt, BufWriter},
};
use tokio_util::io::ReaderStream;

use crate::api::Problem;

const MAX_UPLOAD: u64 = 64 << 30;
const BUFFER: usize = 256 << 10;

pub fn failed(error: impl std::fmt::Display) -> Problem {
    Problem::new(
        StatusCode::INSUFFICIENT_STORAGE,
        format!("the node cannot use its temporary files: {error}"),
    )
}

pub async fn receive<E: std::fmt::Display>(
    body: impl Stream<Item = Result<Bytes, E>>,
) -> Result<NamedTempFile, Problem> {
    let (file, mut body, mut size) =
        (NamedTempFile::new().map_err(failed)?, std::pin::pin!(body), 0);
    let mut writer =
        BufWriter::with_capacity(BUFFER, File::from_std(file.reopen().map_err(failed)?));
    while let Some(piece) = body.next().await {
        let piece = piece.map_err(|error| {
            Problem::new(StatusCode::BAD_REQUEST, format!("the upload broke off: {error}"))
        })?;
        size += piece.len() as u64;
        if size > MAX_UPLOAD {
            return Err(Problem::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("a file can have {} GiB", MAX_UPLOAD >> 30),
            ));
        }
        writer.write_all(&piece).await.map_err(failed)?;
    }
    writer.flush().await.map_err(failed)?;
    Ok(file)
}

/// It has no name, so no other process can open it.
pub fn create() -> Result<BufWriter<File>, Problem> {
    Ok(BufWriter::with_capacity(BUFFER, File::from_std(tempfile::tempfile().map_err(failed)?)))
}

pub async fn send(
    mut file: BufWriter<File>,
    media_type: &'static str,
) -> Result<Response, Problem> {
    file.flush().await.map_err(failed)?;
    let length = file.stream_position().await.map_err(failed)?;
    file.rewind().await.map_err(failed)?;
    let headers = [
        (header::CONTENT_TYPE, media_type.into()),
        (header::CONTENT_LENGTH, length.to_string()),
        (header::CACHE_CONTROL, "no-store".into()),
    ];
    Ok((headers, Body::from_stream(ReaderStream::with_capacity(file.into_inner(), BUFFER)))
        .into_response())
}

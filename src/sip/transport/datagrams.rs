//! A UDP socket that is watched for reading alone.
//!
//! tokio's own is watched for writing too. The kernel then reports each datagram that has left,
//! which costs a round of the event loop for every one that is sent.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
};

#[cfg(unix)]
use tokio::io::{Interest, unix::AsyncFd};

#[cfg(unix)]
pub struct Datagrams(AsyncFd<UdpSocket>);

#[cfg(unix)]
impl Datagrams {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        #[allow(
            deprecated,
            reason = "unsound only for a type that can close or swap its descriptor"
        )]
        AsyncFd::with_interest(socket, Interest::READABLE).map(Self)
    }

    pub fn try_recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.try_io(Interest::READABLE, |socket| socket.recv_from(buffer))
    }
}

#[cfg(not(unix))]
pub struct Datagrams(tokio::net::UdpSocket);

#[cfg(not(unix))]
impl Datagrams {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        tokio::net::UdpSocket::from_std(socket).map(Self)
    }

    pub fn try_recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.try_recv_from(buffer)
    }
}

impl Datagrams {
    pub async fn readable(&self) -> io::Result<()> {
        self.0.readable().await.map(drop)
    }
}

//! Listens on a TCP port, with or without TLS, or on a Unix socket.

use std::{
    fmt,
    fs::{self, Permissions},
    io::{self, ErrorKind},
    net::{Ipv4Addr, SocketAddr},
    os::unix::fs::{FileTypeExt, PermissionsExt},
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use serde::Deserialize;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket, TcpStream, UnixListener, UnixStream},
    time::timeout,
};

use super::Access;
use crate::limits::MAX_CONNECTIONS;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The daemon's user and group may connect.
const SOCKET_MODE: u32 = 0o660;

/// `IP:PORT`, `localhost:PORT` or `unix:PATH`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Address {
    pub fn is_local(&self) -> bool {
        match self {
            Self::Tcp(address) => address.ip().to_canonical().is_loopback(),
            Self::Unix(_) => true,
        }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let address = match text.trim().split_once(':') {
            Some(("unix", path)) => Some(path.strip_prefix("//").unwrap_or(path))
                .filter(|path| !path.is_empty())
                .map(|path| Self::Unix(path.into())),
            Some((host, port)) if host.eq_ignore_ascii_case("localhost") => {
                (port.parse().ok()).map(|port| Self::Tcp((Ipv4Addr::LOCALHOST, port).into()))
            }
            _ => text.trim().parse().ok().map(Self::Tcp),
        };
        address.ok_or_else(|| {
            format!("{text:?} is not an address; write it like \"127.0.0.1:7411\" or \"unix:PATH\"")
        })
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(formatter),
            Self::Unix(path) => write!(formatter, "unix:{}", path.display()),
        }
    }
}

pub(crate) enum Socket {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Socket {
    pub async fn bind(address: &Address) -> io::Result<Self> {
        match address {
            Address::Tcp(address) => listen(*address).map(Self::Tcp),
            Address::Unix(path) => {
                remove_if_abandoned(path).await?;
                let listener = Self::Unix(UnixListener::bind(path)?, path.clone());
                fs::set_permissions(path, Permissions::from_mode(SOCKET_MODE))?;
                Ok(listener)
            }
        }
    }

    /// With the port that the system chose, if it was asked to.
    pub fn address(&self) -> io::Result<Address> {
        match self {
            Self::Tcp(listener) => listener.local_addr().map(Address::Tcp),
            Self::Unix(_, path) => Ok(Address::Unix(path.clone())),
        }
    }

    pub async fn accept(&self) -> io::Result<Connection> {
        Ok(match self {
            Self::Tcp(listener) => Connection::Tcp(listener.accept().await?.0),
            Self::Unix(listener, _) => Connection::Unix(listener.accept().await?.0),
        })
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // The next start removes it if this fails.
            let _ = fs::remove_file(path);
        }
    }
}

/// With the usual backlog of 128, most of a crowd that reconnects at once would wait a second or more.
fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4(),
        SocketAddr::V6(_) => TcpSocket::new_v6(),
    }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(MAX_CONNECTIONS as u32)
}

/// A daemon that was killed leaves its socket behind. Anything else at the path is not ours.
async fn remove_if_abandoned(path: &Path) -> io::Result<()> {
    if !fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket()) {
        return Ok(());
    }
    match UnixStream::connect(path).await {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        _ => Ok(()),
    }
}

/// Accepted, but with its TLS handshake still to do, so that a slow one holds up no other.
pub(crate) enum Connection {
    Tcp(TcpStream),
    Unix(UnixStream),
}

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

impl Connection {
    pub async fn open(self, access: &Access) -> io::Result<Box<dyn Stream>> {
        let stream = match self {
            Self::Tcp(stream) => stream,
            Self::Unix(stream) => return Ok(Box::new(stream)),
        };
        stream.set_nodelay(true)?;
        let tls = access.rules().tls.clone();
        Ok(match tls {
            Some(tls) => Box::new(timeout(HANDSHAKE_TIMEOUT, tls.accept(stream)).await??),
            None => Box::new(stream),
        })
    }
}

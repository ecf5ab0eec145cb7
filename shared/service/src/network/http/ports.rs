// SPDX-License-Identifier: Apache-2.0
//! Checks whether a listen address is free and, if it is not, whether this installation uses it.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};

/// Describes the state of `address` for the installation whose settings file is `owner`. Fails if
/// the address cannot be bound, or is known to be used by something else.
pub(crate) fn check_address(address: SocketAddr, owner: &Path) -> Result<&'static str> {
    let local = if address.ip().is_unspecified() {
        (Ipv4Addr::LOCALHOST, address.port()).into()
    } else {
        address
    };
    let is_taken = match TcpListener::bind(address) {
        Ok(_) => false,
        Err(error) if error.kind() == ErrorKind::AddrInUse => true,
        // The service may be allowed to bind low ports even though this command is not.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            TcpStream::connect_timeout(&local, Duration::from_secs(2)).is_ok()
        }
        Err(error) => return Err(error).with_context(|| format!("cannot listen on {address}")),
    };
    match is_taken.then(|| ListenerMarker::exists(address, owner)) {
        None => Ok("free"),
        Some(Some(true)) => Ok("this installation is listening there"),
        Some(None) => Ok("in use, which is right if this installation is running"),
        Some(Some(false)) => {
            bail!("{address} is in use by another program, installation or version")
        }
    }
}

/// Returns true if the two addresses conflict, so that a program cannot listen on both.
pub(crate) fn addresses_conflict(one: SocketAddr, other: SocketAddr) -> bool {
    one.port() != 0
        && one.port() == other.port()
        && (one.ip() == other.ip() || one.ip().is_unspecified() || other.ip().is_unspecified())
}

pub(crate) use self::marker::ListenerMarker;

/// Marks a listener with a socket in Linux's abstract namespace. Such a socket needs no file, and
/// disappears when its process exits.
#[cfg(target_os = "linux")]
mod marker {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr as Name, UnixDatagram};

    use super::{Path, SocketAddr};

    /// A marker that tells `check_address` which installation listens on an address. It lasts until
    /// it is dropped.
    pub(crate) struct ListenerMarker {
        _socket: UnixDatagram,
    }

    impl ListenerMarker {
        pub(crate) fn create(address: SocketAddr, owner: &Path) -> Option<Self> {
            Some(Self {
                _socket: UnixDatagram::bind_addr(&name(address, owner)?).ok()?,
            })
        }

        pub(super) fn exists(address: SocketAddr, owner: &Path) -> Option<bool> {
            Some(
                UnixDatagram::unbound()
                    .ok()?
                    .connect_addr(&name(address, owner)?)
                    .is_ok(),
            )
        }
    }

    fn name(address: SocketAddr, owner: &Path) -> Option<Name> {
        let digest = rao_token::sha256(
            format!("{address} {}", owner.canonicalize().ok()?.display()).as_bytes(),
        );
        Name::from_abstract_name(format!("rao-{}", hex::encode(digest))).ok()
    }
}

#[cfg(not(target_os = "linux"))]
mod marker {
    use super::{Path, SocketAddr};

    pub(crate) struct ListenerMarker;

    impl ListenerMarker {
        pub(crate) fn create(_: SocketAddr, _: &Path) -> Option<Self> {
            None
        }

        pub(super) fn exists(_: SocketAddr, _: &Path) -> Option<bool> {
            None
        }
    }
}

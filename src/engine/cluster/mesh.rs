//! Sockets between the hosts. Timely would open its own, but with no deadline and no handshake.

use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use socket2::{Domain, Socket, Type};

use super::clock::Moment;
use super::handshake::{Secret, shake};

/// How long a peer may fail to answer, when connecting or later.
pub const PEER_PATIENCE: Duration = Duration::from_secs(10);

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

pub const RETRY: Duration = Duration::from_millis(100);

pub fn resolve(address: &str) -> Result<SocketAddr> {
    let found =
        address.to_socket_addrs().ok().and_then(|it| it.min_by_key(|it| it.ip().is_loopback()));
    found.with_context(|| format!("cannot resolve {address}"))
}

pub fn listen(address: SocketAddr) -> Result<TcpListener> {
    ensure!(!address.ip().is_unspecified(), "{address} means every interface; list the one to use");
    TcpListener::bind(address).with_context(|| {
        format!(
            "cannot listen on {address}, which must be a free port on one of this host's addresses"
        )
    })
}

/// Connects from `own_ip` and shakes hands.
pub fn call_once(
    address: &str,
    own_ip: Option<IpAddr>,
    secret: Secret,
    own_number: u32,
) -> Result<TcpStream> {
    let address = resolve(address)?;
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if let Some(ip) = own_ip {
        socket.bind(&SocketAddr::new(ip, 0).into())?;
    }
    socket.connect_timeout(&address.into(), CONNECT_TIMEOUT)?;
    let socket = TcpStream::from(socket);
    shake(&socket, secret, own_number, true).map(|_| socket)
}

fn call(address: SocketAddr, own_ip: IpAddr, secret: Secret, own_number: u32) -> Result<TcpStream> {
    let started = Moment::now();
    loop {
        match call_once(&address.to_string(), Some(own_ip), secret, own_number) {
            Err(_) if started.elapsed() < PEER_PATIENCE => std::thread::sleep(RETRY),
            result => return result,
        }
    }
}

/// Gives each caller that proves the secret to `admit`, until that returns false or time is up.
///
/// Each handshake has its own thread, so a stray connection holds up no one.
pub fn answer(
    listener: &TcpListener,
    secret: Secret,
    own_number: u32,
    patience: Duration,
    mut admit: impl FnMut(u32, TcpStream) -> bool,
) -> Result<()> {
    listener.set_nonblocking(true)?;
    let ((sender, proven), started) = (mpsc::channel(), Moment::now());
    while started.elapsed() < patience {
        for (socket, _) in std::iter::from_fn(|| listener.accept().ok()).take(64) {
            let sender = sender.clone();
            let _ = std::thread::Builder::new().spawn(move || {
                socket.set_nonblocking(false).ok()?;
                sender.send((shake(&socket, secret, own_number, false).ok()?, socket)).ok()
            });
        }
        if proven
            .recv_timeout(Duration::from_millis(5))
            .is_ok_and(|(number, socket)| !admit(number, socket))
        {
            break;
        }
    }
    Ok(())
}

/// Tries for a socket to every other host: it calls those before it, and answers those after.
pub fn connect(
    listener: &TcpListener,
    addresses: &[SocketAddr],
    index: usize,
    secret: Secret,
) -> Result<Vec<Option<Result<TcpStream>>>> {
    let own_ip = listener.local_addr()?.ip();
    let mut callers: Vec<Option<TcpStream>> = addresses[index + 1..].iter().map(|_| None).collect();
    std::thread::scope(|scope| {
        let calls = addresses[..index]
            .iter()
            .map(|&to| scope.spawn(move || call(to, own_ip, secret, index as u32)));
        let calls: Vec<_> = calls.collect();
        if !callers.is_empty() {
            answer(listener, secret, index as u32, PEER_PATIENCE, |number, socket| {
                if let Some(place) =
                    (number as usize).checked_sub(index + 1).and_then(|i| callers.get_mut(i))
                {
                    *place = Some(socket);
                }
                callers.iter().any(Option::is_none)
            })?;
        }
        let called =
            calls.into_iter().map(|call| Some(call.join().expect("calling does not panic")));
        let answered = callers.into_iter().map(|socket| Some(socket.context("no connection came")));
        Ok(called.chain([None]).chain(answered).collect())
    })
}

//! Sockets between the hosts. Timely would open its own, but with no deadline and no handshake.

use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};

use super::handshake::{Secret, shake};

/// How long a peer may fail to answer, when connecting or later.
pub const PEER_PATIENCE: Duration = Duration::from_secs(10);

const RETRY: Duration = Duration::from_millis(100);

fn resolve(address: &str) -> Result<SocketAddr> {
    let found = address.to_socket_addrs().ok().and_then(|mut found| found.next());
    found.with_context(|| format!("cannot resolve {address}"))
}

pub fn listen(address: &str) -> Result<TcpListener> {
    let resolved = resolve(address)?;
    ensure!(
        !resolved.ip().is_unspecified(),
        "{address} means every interface; list the one to use"
    );
    TcpListener::bind(resolved).with_context(|| {
        format!(
            "cannot listen on {address}, which must be a free port on one of this host's addresses"
        )
    })
}

/// Connects from `own_ip` and shakes hands, trying again until the deadline.
pub fn call(
    address: &str,
    own_ip: Option<IpAddr>,
    secret: Secret,
    own_number: u32,
    deadline: Instant,
) -> Result<TcpStream> {
    let attempt = || -> Result<TcpStream> {
        let address = resolve(address)?;
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if let Some(ip) = own_ip {
            socket.bind(&SocketAddr::new(ip, 0).into())?;
        }
        socket.connect_timeout(
            &address.into(),
            deadline.saturating_duration_since(Instant::now()).clamp(RETRY, PEER_PATIENCE),
        )?;
        let socket = TcpStream::from(socket);
        shake(&socket, secret, own_number, true)?;
        Ok(socket)
    };
    loop {
        match attempt() {
            Err(_) if Instant::now() + RETRY < deadline => std::thread::sleep(RETRY),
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
    deadline: Instant,
    mut admit: impl FnMut(u32, TcpStream) -> bool,
) -> Result<()> {
    listener.set_nonblocking(true)?;
    let (sender, proven) = mpsc::channel();
    while Instant::now() < deadline {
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
    addresses: &[String],
    index: usize,
    secret: Secret,
) -> Result<Vec<Option<Result<TcpStream>>>> {
    let (deadline, own_ip) = (Instant::now() + PEER_PATIENCE, listener.local_addr()?.ip());
    let mut callers: Vec<Option<TcpStream>> = addresses[index + 1..].iter().map(|_| None).collect();
    std::thread::scope(|scope| {
        let calls = addresses[..index]
            .iter()
            .map(|to| scope.spawn(move || call(to, Some(own_ip), secret, index as u32, deadline)));
        let calls: Vec<_> = calls.collect();
        if !callers.is_empty() {
            answer(listener, secret, index as u32, deadline, |number, socket| {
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
        Ok(called
            .chain([None])
            .chain(answered)
            .map(|socket| Some(socket?.and_then(watch)))
            .collect())
    })
}

/// Has the kernel break the socket once the peer stops answering, whether or not data is waiting.
fn watch(socket: TcpStream) -> Result<TcpStream> {
    let second = Duration::from_secs(1);
    let probes = TcpKeepalive::new().with_time(second).with_interval(second);
    SockRef::from(&socket)
        .set_tcp_keepalive(&probes.with_retries(PEER_PATIENCE.as_secs() as u32))?;
    #[cfg(target_os = "linux")]
    SockRef::from(&socket).set_tcp_user_timeout(Some(PEER_PATIENCE))?;
    Ok(socket)
}

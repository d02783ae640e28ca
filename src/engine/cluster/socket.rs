//! The socket that timely is given for each other host.
//!
//! All that timely does when a socket breaks is panic. So this one reports the loss itself, and never
//! returns an error. To tell a peer that has finished from one that has died, it frames the data:
//! each write goes behind its length, and a length of zero says goodbye. The next job then uses the same
//! connection.
//!
//! Each end also sends heartbeats. The kernel's own timeouts will not do: they go on running while a job
//! is suspended, and break a connection whose reader has stopped.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use timely::communication::allocator::zero_copy::stream::Stream;

use super::clock::Moment;
use super::mesh::PEER_PATIENCE;

/// In the place of a frame's length, this marks a heartbeat.
const HEARTBEAT_MARK: u32 = u32::MAX;
const HEARTBEAT: Duration = Duration::from_secs(1);

/// Is told why the link broke. In a host this never returns, since timely must not go on.
pub type OnLoss = Arc<dyn Fn(&io::Error) + Send + Sync>;

#[derive(Clone)]
pub struct PeerSocket {
    connection: Arc<Connection>,
    on_loss: OnLoss,
    /// How much of the current frame has yet to be read.
    unread: usize,
}

struct Connection {
    socket: TcpStream,
    /// Keeps a heartbeat from landing inside another frame.
    writing: Mutex<()>,
}

impl Connection {
    fn write_frame(&self, header: u32, bytes: &[u8]) -> io::Result<()> {
        let (_writing, header) = (self.writing.lock(), header.to_le_bytes());
        let mut rest = &mut [IoSlice::new(&header), IoSlice::new(bytes)][..];
        while !rest.is_empty() {
            match (&self.socket).write_vectored(rest) {
                Ok(written) => IoSlice::advance_slices(&mut rest, written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn read_some(&self, out: &mut [u8]) -> io::Result<usize> {
        let mut silent_since = None;
        loop {
            match (&self.socket).read(out) {
                Ok(0) => {
                    return Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection closed"));
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    if silent_since.get_or_insert_with(Moment::now).elapsed()
                        > PEER_PATIENCE - HEARTBEAT
                    {
                        let silence = format!("nothing came for {} s", PEER_PATIENCE.as_secs());
                        return Err(io::Error::new(ErrorKind::TimedOut, silence));
                    }
                }
                result => return result,
            }
        }
    }

    /// The length of the next frame that is no heartbeat.
    fn read_length(&self) -> io::Result<usize> {
        loop {
            let (mut header, mut filled) = ([0; 4], 0);
            while filled < header.len() {
                filled += self.read_some(&mut header[filled..])?;
            }
            match u32::from_le_bytes(header) {
                HEARTBEAT_MARK => {}
                length => return Ok(length as usize),
            }
        }
    }
}

impl PeerSocket {
    pub fn new(socket: TcpStream, on_loss: OnLoss) -> io::Result<Self> {
        socket.set_read_timeout(Some(HEARTBEAT))?;
        let connection = Arc::new(Connection { socket, writing: Mutex::default() });
        let while_open = Arc::downgrade(&connection);
        std::thread::Builder::new().spawn(move || {
            std::thread::sleep(HEARTBEAT);
            while while_open.upgrade().is_some_and(|it| it.write_frame(HEARTBEAT_MARK, &[]).is_ok())
            {
                std::thread::sleep(HEARTBEAT);
            }
        })?;
        Ok(Self { connection, on_loss, unread: 0 })
    }

    fn watch<T>(&self, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|error| (self.on_loss)(error))
    }

    fn read_frame(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.unread == 0 {
            self.unread = self.connection.read_length()?;
        }
        let wanted = out.len().min(self.unread);
        let read = if wanted == 0 { 0 } else { self.connection.read_some(&mut out[..wanted])? };
        self.unread -= read;
        Ok(read)
    }

    fn write_frame(&self, bytes: &[u8]) -> io::Result<()> {
        self.connection.write_frame(bytes.len() as u32, bytes)
    }
}

impl Read for PeerSocket {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let result = self.read_frame(out);
        self.watch(result)
    }
}

impl Write for PeerSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(HEARTBEAT_MARK as usize - 1)];
        if !bytes.is_empty() {
            self.watch(self.write_frame(bytes))?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for PeerSocket {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.connection.socket.set_nonblocking(nonblocking)
    }

    /// Timely calls this once it has sent everything. The goodbye is all that the peer needs.
    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        self.watch(self.write_frame(&[]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What one end reads, and the losses that it reports, when the other writes and then ends so.
    fn hear(end: impl FnOnce(PeerSocket)) -> (Vec<u8>, Vec<String>) {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut writer = PeerSocket::new(socket, Arc::new(|error| panic!("{error}"))).unwrap();
        writer.connection.write_frame(HEARTBEAT_MARK, &[]).unwrap();
        [&b"rules"[..], b"", &[0; 64]].iter().for_each(|bytes| writer.write_all(bytes).unwrap());
        end(writer);
        let (losses, mut bytes) = (Arc::new(Mutex::new(Vec::new())), Vec::new());
        let log = losses.clone();
        let on_loss =
            Arc::new(move |error: &io::Error| log.lock().unwrap().push(error.to_string()));
        let _ =
            PeerSocket::new(listener.accept().unwrap().0, on_loss).unwrap().read_to_end(&mut bytes);
        (bytes, losses.lock().unwrap().clone())
    }

    #[test]
    fn a_peer_that_ends_without_a_goodbye_is_lost() {
        let sent = [&b"rules"[..], &[0; 64]].concat();
        assert_eq!(
            hear(|socket| socket.shutdown(Shutdown::Write).unwrap()),
            (sent.clone(), vec![])
        );
        assert_eq!(hear(drop), (sent, vec!["the connection closed".into()]));
    }
}

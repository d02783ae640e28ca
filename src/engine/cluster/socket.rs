//! The socket that timely is given for each other host.
//!
//! All that timely does when a socket breaks is panic. So this one reports the loss itself, and never
//! returns an error. To tell a peer that has finished from one that has died, it frames the data:
//! each write goes behind its length, and a length of zero says goodbye.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;

use timely::communication::allocator::zero_copy::stream::Stream;

/// Is told why the link broke. In a host this never returns, since timely must not go on.
pub type OnLoss = Arc<dyn Fn(&io::Error) + Send + Sync>;

pub struct PeerSocket {
    socket: TcpStream,
    on_loss: OnLoss,
    /// How much of the current frame has yet to be read.
    unread: usize,
}

impl PeerSocket {
    pub fn new(socket: TcpStream, on_loss: OnLoss) -> Self {
        Self { socket, on_loss, unread: 0 }
    }

    fn watch<T>(&self, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|error| (self.on_loss)(error))
    }

    fn read_frame(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.unread == 0 {
            let mut header = [0; 4];
            let mut filled = 0;
            while filled < header.len() {
                filled += self.read_some(&mut header[filled..])?;
            }
            self.unread = u32::from_le_bytes(header) as usize;
        }
        let wanted = out.len().min(self.unread);
        let read = if wanted == 0 { 0 } else { self.read_some(&mut out[..wanted])? };
        self.unread -= read;
        Ok(read)
    }

    fn read_some(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.socket.read(out) {
                Ok(0) => {
                    return Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection closed"));
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result,
            }
        }
    }

    fn write_frame(&self, bytes: &[u8]) -> io::Result<()> {
        let header = (bytes.len() as u32).to_le_bytes();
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
}

impl Read for PeerSocket {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let result = self.read_frame(out);
        self.watch(result)
    }
}

impl Write for PeerSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(u32::MAX as usize)];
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
        Ok(Self::new(self.socket.try_clone()?, self.on_loss.clone()))
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.socket.set_nonblocking(nonblocking)
    }

    /// Timely calls this once it has sent everything. The goodbye is all that the peer needs.
    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        self.watch(self.write_frame(&[]))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    /// What one end reads, and the losses that it reports, when the other writes and then ends so.
    fn hear(end: impl FnOnce(PeerSocket)) -> (Vec<u8>, Vec<String>) {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut writer = PeerSocket::new(socket, Arc::new(|error| panic!("{error}")));
        [&b"rules"[..], b"", &[0; 64]].iter().for_each(|bytes| writer.write_all(bytes).unwrap());
        end(writer);
        let (losses, mut bytes) = (Arc::new(Mutex::new(Vec::new())), Vec::new());
        let log = losses.clone();
        let on_loss =
            Arc::new(move |error: &io::Error| log.lock().unwrap().push(error.to_string()));
        let _ = PeerSocket::new(listener.accept().unwrap().0, on_loss).read_to_end(&mut bytes);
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

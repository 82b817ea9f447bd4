//! A stretch of network on loopback that can be made to fail.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Mode {
    #[default]
    Open,
    /// Connections are closed at once.
    Down,
    /// Nothing moves, and nothing is closed.
    Hanging,
    /// Each connection gets this answer.
    Refusing(&'static str),
}

#[derive(Clone, Default)]
pub(crate) struct Proxy {
    pub(crate) port: u16,
    mode: Arc<Mutex<Mode>>,
    /// All that has gone to the server, if that is wanted.
    passed: Option<Arc<Mutex<Vec<u8>>>>,
}

impl Proxy {
    pub(crate) fn to(target: u16, is_recording: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            port: listener.local_addr().unwrap().port(),
            passed: is_recording.then(Arc::default),
            ..Self::default()
        };
        let own = proxy.clone();
        std::thread::spawn(move || {
            for (client, own) in listener.incoming().flatten().zip(std::iter::repeat(own)) {
                std::thread::spawn(move || own.serve(client, target));
            }
        });
        proxy
    }

    pub(crate) fn set(&self, mode: Mode) {
        *self.mode.lock().unwrap() = mode;
    }

    pub(crate) fn passed(&self) -> String {
        String::from_utf8_lossy(&self.passed.as_ref().unwrap().lock().unwrap()).into()
    }

    fn mode_after_hanging(&self) -> Mode {
        while *self.mode.lock().unwrap() == Mode::Hanging {
            std::thread::sleep(Duration::from_millis(50));
        }
        *self.mode.lock().unwrap()
    }

    fn serve(&self, mut client: TcpStream, target: u16) -> std::io::Result<()> {
        match self.mode_after_hanging() {
            Mode::Down => return Ok(()),
            Mode::Refusing(answer) => {
                client.set_read_timeout(Some(Duration::from_millis(100)))?;
                // An HTTP client speaks first, and a mail server.
                drop(client.read(&mut [0; 1 << 16]));
                return client.write_all(answer.as_bytes());
            }
            Mode::Open | Mode::Hanging => {}
        }
        let server = TcpStream::connect(("127.0.0.1", target))?;
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        std::thread::scope(|scope| {
            scope.spawn(|| self.carry(&server, &client, None));
            self.carry(&client, &server, self.passed.as_deref());
        });
        Ok(())
    }

    fn carry(&self, mut from: &TcpStream, mut to: &TcpStream, record: Option<&Mutex<Vec<u8>>>) {
        let mut bytes = [0; 1 << 15];
        while let Ok(count @ 1..) = from.read(&mut bytes) {
            if self.mode_after_hanging() != Mode::Open || to.write_all(&bytes[..count]).is_err() {
                break;
            }
            record.inspect(|all| all.lock().unwrap().extend(&bytes[..count]));
        }
        drop([from, to].map(|end| end.shutdown(Shutdown::Both)));
    }
}

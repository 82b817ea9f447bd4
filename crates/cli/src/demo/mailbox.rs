//! A small SMTP server on loopback that keeps what it gets as files.

use std::io::{BufRead, BufReader, Read, Result, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use mail_parser::{MessageParser, MimeHeaders};

const MAX_CONVERSATION_BYTES: u64 = 16 << 20;

#[derive(Clone)]
pub(super) struct Mail {
    pub(super) to: String,
    pub(super) subject: String,
    pub(super) path: PathBuf,
}

#[derive(Clone)]
pub(super) struct Mailbox {
    pub(super) port: u16,
    folder: PathBuf,
    mails: Arc<Mutex<Vec<Mail>>>,
}

impl Mailbox {
    pub(super) fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder)?;
        // Fails now, and not with the first mail, if nothing can be written there.
        tempfile::tempfile_in(folder)?;
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let mailbox = Self { port: listener.local_addr()?.port(), folder: folder.into(), mails: Arc::default() };
        let server = mailbox.clone();
        std::thread::spawn(move || {
            for connection in listener.incoming() {
                if let Err(error) = connection.and_then(|connection| server.converse(&connection)) {
                    tracing::warn!(%error, "the demo's mailbox lost a connection");
                }
            }
        });
        Ok(mailbox)
    }

    pub(super) fn received(&self) -> Vec<Mail> {
        self.mails.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn converse(&self, mut connection: &TcpStream) -> Result<()> {
        connection.set_read_timeout(Some(Duration::from_secs(5)))?;
        let mut lines = BufReader::new(connection.take(MAX_CONVERSATION_BYTES)).lines();
        connection.write_all(b"220 demo mailbox\r\n")?;
        while let Some(command) = lines.next().transpose()? {
            if command == "QUIT" {
                return connection.write_all(b"221 bye\r\n");
            }
            if command == "DATA" {
                connection.write_all(b"354 go on\r\n")?;
                let mut message = String::new();
                while let Some(line) = lines.next().transpose()?.filter(|line| line != ".") {
                    message.extend([line.strip_prefix('.').unwrap_or(&line), "\r\n"]);
                }
                self.keep(&message)?;
            }
            connection.write_all(b"250 ok\r\n")?;
        }
        Ok(())
    }

    /// Writes the message, and its HTML with the plots put inside.
    fn keep(&self, text: &str) -> Result<()> {
        let message = MessageParser::new().parse(text).ok_or_else(|| std::io::Error::other("not a mail"))?;
        let path = self.folder.join(format!("mail-{}.eml", self.received().len() + 1));
        let mut html = message.body_html(0).unwrap_or_default().into_owned();
        for (id, image) in message.parts.iter().filter_map(|part| Some((part.content_id()?, part.contents()))) {
            html =
                html.replace(&format!("cid:{id}"), &format!("data:image/png;base64,{}", BASE64_STANDARD.encode(image)));
        }
        std::fs::write(&path, text)?;
        std::fs::write(path.with_extension("html"), html)?;
        let to = message.to().and_then(|to| to.first()?.address()).unwrap_or_default().into();
        let mail = Mail { to, subject: message.subject().unwrap_or_default().into(), path };
        self.mails.lock().unwrap_or_else(PoisonError::into_inner).push(mail);
        Ok(())
    }
}

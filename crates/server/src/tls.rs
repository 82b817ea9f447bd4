//! TLS for HTTP and gRPC.

use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;

use axum::serve::Listener;
use openssl::pkey::PKey;
use openssl::ssl::{AlpnError, Ssl, SslAcceptor, SslMethod, select_next_proto};
use openssl::x509::X509;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_openssl::SslStream;
use watchfire_types::Secret;

const HANDSHAKE: Duration = Duration::from_secs(10);
const MAX_HANDSHAKES: usize = 512;

/// A certificate with its key. It takes TLS 1.2 and 1.3.
#[derive(Clone)]
pub struct Tls(SslAcceptor);

impl Tls {
    /// Both are PEM. The chain has the server's own certificate first.
    pub fn new(chain: &[u8], key: &Secret) -> Result<Self, String> {
        let mut chain = X509::stack_from_pem(chain).unwrap_or_default().into_iter();
        let own = chain.next().ok_or("the certificate's file holds none that can be read")?;
        // With no callback, OpenSSL would ask for a passphrase at the terminal.
        let key = PKey::private_key_from_pem_callback(key.expose().as_bytes(), |_| Ok(0));
        let key = key.map_err(|_| "the file holds no PEM key, or one with a passphrase")?;
        if !own.public_key().is_ok_and(|public| public.public_eq(&key)) {
            return Err("the key is not that of the certificate".into());
        }
        let built = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server()).and_then(|mut builder| {
            builder.set_certificate(&own)?;
            builder.set_private_key(&key)?;
            chain.try_for_each(|certificate| builder.add_extra_chain_cert(certificate))?;
            builder.set_alpn_select_callback(|_, offered| {
                select_next_proto(b"\x02h2\x08http/1.1", offered).ok_or(AlpnError::NOACK)
            });
            Ok(Self(builder.build()))
        });
        built.map_err(|error| error.to_string())
    }

    pub(crate) fn over(self, plain: TcpListener) -> Secured {
        Secured { plain, tls: self, handshakes: JoinSet::new() }
    }

    async fn greet(self, stream: TcpStream) -> Option<SslStream<TcpStream>> {
        let mut stream = SslStream::new(Ssl::new(self.0.context()).ok()?, stream).ok()?;
        let greeted = tokio::time::timeout(HANDSHAKE, Pin::new(&mut stream).accept()).await.ok()?;
        greeted.inspect_err(|error| tracing::debug!(%error, "a TLS handshake failed")).ok().map(|()| stream)
    }
}

/// Handshakes run side by side, so that a slow client holds up no other.
pub(crate) struct Secured {
    plain: TcpListener,
    tls: Tls,
    handshakes: JoinSet<Option<(SslStream<TcpStream>, SocketAddr)>>,
}

impl Listener for Secured {
    type Io = SslStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                (stream, peer) = Listener::accept(&mut self.plain), if self.handshakes.len() < MAX_HANDSHAKES => {
                    let tls = self.tls.clone();
                    self.handshakes.spawn(async move { Some((tls.greet(stream).await?, peer)) });
                }
                Some(done) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = done {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.plain.local_addr()
    }
}

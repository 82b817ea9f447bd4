//! The items that `watchfire-server` had at commit 8d835b6, over watchfire-server-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

use std::sync::Arc;

use tokio::net::TcpListener;
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_events::{Filtered, Secret};
use watchfire_server_core as living;
pub use watchfire_server_core::{Role, Tls};
use watchfire_stream::Cluster;

mirror! {
    #[derive(Clone, Debug)]
    struct Access = living::Access, [] {
        tokens: Vec<(Role, Secret)>, anonymous: Role, local: Role, is_https: bool,
    }
}

#[derive(Default)]
pub struct RecentlyFiltered(Arc<living::RecentlyFiltered>);

impl RecentlyFiltered {
    pub fn push(&self, filtered: Filtered) {
        self.0.push(filtered.living());
    }

    pub fn find(&self, test: impl Fn(&Filtered) -> bool) -> Vec<Filtered> {
        self.0.find(|filtered| test(&filtered.convert())).convert()
    }
}

pub struct Views {
    pub metrics: prometheus::Registry,
    pub obstacles: Box<dyn Fn() -> Vec<String> + Send + Sync>,
    pub filtered: Arc<RecentlyFiltered>,
    pub cluster: Arc<Cluster>,
}

pub async fn serve(listener: TcpListener, tls: Option<Tls>, access: Access, views: Views) -> std::io::Result<()> {
    let (filtered, cluster) = (Arc::clone(&views.filtered.0), Arc::clone(&views.cluster.living));
    let views = living::Views { metrics: views.metrics, obstacles: views.obstacles, filtered, cluster };
    let Access { tokens, anonymous, local, is_https } = access;
    living::serve(listener, tls, living::Access { tokens, anonymous, local, is_https, user_header: None }, views).await
}

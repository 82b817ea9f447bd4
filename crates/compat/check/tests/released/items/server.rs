//! Every public item of `watchfire-server`.

use std::fmt::Debug;
use std::sync::Arc;

use prometheus::Registry;
use serde::de::DeserializeOwned;
use tokio::net::TcpListener;
use watchfire_events::{Filtered, Secret};
use watchfire_server::{Access, RecentlyFiltered, Role, Tls, Views};
use watchfire_stream::Cluster;

structs! {
    closed Access {
        tokens: Vec<(Role, Secret)>, anonymous: Role, local: Role, is_https: bool,
    }
    closed Views {
        metrics: Registry, obstacles: Box<dyn Fn() -> Vec<String> + Send + Sync>, filtered: Arc<RecentlyFiltered>,
        cluster: Arc<Cluster>,
    }
}

enums! {
    Role {
        None, Read, Write,
    }
}

bounds! {
    [Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + DeserializeOwned]
        Role;
    [Clone + Debug]
        Access;
    [Sized]
        Views;
    [Default]
        RecentlyFiltered;
    [Clone]
        Tls;
}

const _: fn(&RecentlyFiltered, Filtered) = RecentlyFiltered::push;
const _: fn(&[u8], &Secret) -> Result<Tls, String> = Tls::new;

async fn serve(listener: TcpListener, tls: Option<Tls>, access: Access, views: Views) -> std::io::Result<()> {
    watchfire_server::serve(listener, tls, access, views).await
}

fn recently_filtered_find(this: &RecentlyFiltered, test: impl Fn(&Filtered) -> bool) -> Vec<Filtered> {
    RecentlyFiltered::find(this, test)
}

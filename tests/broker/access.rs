//! Who may read and write, over HTTP, gRPC and TLS.

use reqwest::Method;
use serde_json::json;

use crate::harness::eventually;
use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::input::{SOURCE, printed};
use crate::peers;
use crate::peers::{browse, certificate_and_key};

const READER: &str = "the-token-that-reads";
const WRITER: &str = "the-token-that-writes";

fn with_http(keys: &str) -> Service {
    let service = Service::new(&Kafka::new(), SOURCE);
    service.edit_config("[http]", &format!("[http]\n{keys}"));
    service
}

/// Of a request that reads, and of one that would write if it named something.
fn statuses(service: &Service, (name, value): (&str, &str)) -> [u16; 2] {
    [(Method::GET, "/silences"), (Method::DELETE, "/silences/none")]
        .map(|(method, path)| service.builder(method, path).header(name, value).send().unwrap().status().as_u16())
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn on_loopback_a_local_name_is_enough_until_a_token_is_set() {
    let mut service = with_http("");
    service.start().await_ready();
    let headers = [
        ("Host", "localhost"),
        ("Host", "example.com"),
        ("Origin", "http://example.com"),
        ("Sec-Fetch-Site", "same-site"),
    ];
    assert_eq!(headers.map(|header| statuses(&service, header)), [[200, 404], [403, 403], [200, 403], [200, 403]]);
    let post = |path, kind| {
        service.builder(Method::POST, path).header("Content-Type", kind).body("{}").send().unwrap().status()
    };
    assert_eq!(
        [post("/feedback", "text/plain"), post("/console/silences", "application/x-www-form-urlencoded")],
        [415, 403]
    );
    assert!(service.terminate().success());

    service.edit_config("[http]", &format!("[http]\ntoken = '{WRITER}'"));
    service.start().await_ready();
    let bearers = [format!("Bearer {WRITER}"), format!("Bearer {}", &WRITER[1..]), String::new()];
    assert_eq!(
        bearers.map(|bearer| statuses(&service, ("Authorization", &bearer))),
        [[200, 404], [200, 401], [200, 401]]
    );
    assert!(service.terminate().success());

    service.edit_config("[http]", "[http]\nallow_anonymous = 'write'");
    service.start().await_ready();
    assert_eq!(statuses(&service, ("Host", "example.com")), [200, 404]);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn over_tls_each_role_gets_its_own_by_http_grpc_and_in_a_browser() {
    let mut service = with_http(&format!(
        "token = '{WRITER}'\nread_token = '{READER}'\ntls_certificate = 'own.pem'\ntls_key = 'own.pem'"
    ));
    let (pem, base) = (certificate_and_key(), format!("https://127.0.0.1:{}", service.port));
    std::fs::write(service.path("own.pem"), &pem).unwrap();
    let trusted = reqwest::Certificate::from_pem(&pem).unwrap();
    let client = reqwest::blocking::Client::builder().no_proxy().add_root_certificate(trusted).build().unwrap();
    let status = |method: Method, path: &str, token: &str| {
        Some(client.request(method, format!("{base}{path}")).bearer_auth(token).send().ok()?.status().as_u16())
    };
    service.start();
    eventually("readiness", || status(Method::GET, "/readyz", "").filter(|&status| status == 200));
    assert_eq!(service.get("/healthz"), None);
    for (method, path, expected) in [
        (Method::GET, "/metrics", [200, 200, 200]),
        (Method::GET, "/filtered", [401, 200, 200]),
        (Method::GET, "/rollouts", [401, 200, 200]),
        (Method::GET, "/no-such-route", [401, 404, 404]),
        (Method::DELETE, "/silences/none", [401, 403, 404]),
        (Method::POST, "/api/v1/write", [401, 403, 404]),
        (Method::POST, "/hooks/argo", [401, 403, 200]),
    ] {
        assert_eq!(["", READER, WRITER].map(|token| status(method.clone(), path, token).unwrap()), expected, "{path}");
    }

    let none = json!({"monitor_id": "none"});
    let calls = json!([["health", {}], ["GetCanaryStatus", none], ["RetireCanaryMonitor", none]]).to_string();
    let codes = ["", READER, WRITER].map(|token| {
        let answers = printed(
            peers::python("canary_client.py")
                .args([&service.port.to_string(), token, &calls])
                .arg(service.path("own.pem")),
        );
        Vec::from_iter(
            answers.iter().map(|answer| answer.as_str().map_or("OK", |error| error.split(':').next().unwrap())),
        )
        .join(" ")
    });
    assert_eq!(
        codes,
        ["OK UNAUTHENTICATED UNAUTHENTICATED", "OK NOT_FOUND PERMISSION_DENIED", "OK NOT_FOUND NOT_FOUND"]
    );

    browse(&["sign_in", &base, READER, WRITER]);
    assert!(!service.log().contains("the-token"));
}

//! Mail reaches the right people over each kind of connection, and waits for a server that is away.

use std::net::TcpListener;

use mail_parser::{Message, MimeHeaders};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, UNLIKE, one_spike_each, publish};
use crate::peers::{Server, await_mails, certificate_and_key, mails};

fn mailing(kafka: &Kafka, url: &str, more: &str, hosts: &[&str]) -> Service {
    let service = Service::new(
        kafka,
        &format!("{SOURCE}{UNLIKE}[email]\nsmtp = '{url}'\nfrom = 'w@example.com'\nto = 'oncall@example.com'\n{more}"),
    );
    // `publish` checks the whole config, files included.
    std::fs::write(service.path("server.pem"), certificate_and_key()).unwrap();
    std::fs::write(service.path("password"), "hunter2\n").unwrap();
    publish(&service, &one_spike_each(hosts), &[]);
    service
}

fn delivered_to(mail: &Message<'_>) -> String {
    mail.header_raw("Delivered-To").unwrap().trim().into()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_server_that_is_down_or_hangs_delays_mail_and_nothing_else() {
    let (kafka, port) = (Kafka::new(), free_port());
    let mut service = mailing(&kafka, &format!("smtp://127.0.0.1:{port}"), "timeout = '1s'", &["a", "b", "c"]);
    service.start().await_metric("deliveries_total", "failed", 1.0);
    let hanging = TcpListener::bind(("127.0.0.1", port)).unwrap();
    eventually("a timeout", || service.log().contains("did not finish within 1 second").then_some(()));
    assert_eq!(kafka.await_events("reports", 6).len(), 6);
    service.kill();
    drop(hanging);

    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    service.start().await_metric("deliveries_total", "sent", 3.0);
    let mut subjects: Vec<String> =
        mails(service.folder.path()).iter().map(|mail| mail.subject().unwrap()[..22].into()).collect();
    subjects.sort();
    assert_eq!(subjects, ["a", "b", "c"].map(|host| format!("[cdn] {host}: cpu 4.5 times")));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn starttls_and_tls_log_in_and_check_the_certificate() {
    for security in ["starttls", "tls"] {
        let (kafka, port) = (Kafka::new(), free_port());
        let keys =
            format!("tls = '{security}'\nusername = 'w'\npassword = {{ file = 'password' }}\n#ca_file = 'server.pem'");
        let mut service = mailing(&kafka, &format!("smtp://127.0.0.1:{port}"), &keys, &["a"]);
        let pem = service.path("server.pem");
        let options = ["--security", security, "--pem", pem.to_str().unwrap(), "--password", "hunter2"];
        let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &options);
        service.start();
        eventually("a refusal", || service.log().contains("certificate verify failed").then_some(()));
        assert!(service.terminate().success() && mails(service.folder.path()).is_empty());

        let config = std::fs::read_to_string(service.path("watchfire.toml")).unwrap();
        std::fs::write(service.path("watchfire.toml"), config.replace("#ca_file", "ca_file")).unwrap();
        service.start();
        assert_eq!(delivered_to(&await_mails(service.folder.path(), 1)[0]), "oncall@example.com");
        assert!(!service.log().contains("hunter2"));
    }
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn mail_is_routed_and_threaded_names_stay_text_and_a_bad_address_blocks_nobody() {
    let (kafka, port) = (Kafka::new(), free_port());
    let hostile = "<script>x</script>\r\nBcc: spy@example.com =?utf-8?q?=0A?=";
    let routes = "send_resolved = true\n[[route]]\nentity = 'db-*'\nto = ['dba@example.com', 'nobody@5.7.1.example.com']\n\
        [[route]]\ngroup = 'cdn'\nentity = '*-1'\nto = 'Café <first@example.com>'\n[[route]]\nentity = 'muted'\nto = []";
    let mut service = mailing(&kafka, &format!("smtp://127.0.0.1:{port}"), routes, &["db-1", "muted", hostile]);
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    service.start();

    let letters = kafka.await_records("dead", 2);
    assert!(letters[0].headers["reason"] == "undeliverable" && letters[0].headers["detail"].contains("nobody@5.7.1"));
    let mails = await_mails(service.folder.path(), 6);
    let mut recipients: Vec<String> = mails.iter().map(delivered_to).collect();
    recipients.sort();
    assert_eq!(
        recipients,
        ["dba", "dba", "first", "first", "oncall", "oncall"].map(|name| format!("{name}@example.com"))
    );

    let [firing, resolved] =
        &mails.iter().filter(|mail| delivered_to(mail).starts_with("oncall")).collect::<Vec<_>>()[..]
    else {
        panic!("two mails to the default route");
    };
    assert!(
        resolved.subject().unwrap().starts_with("Resolved: ")
            && resolved.in_reply_to().as_text() == firing.message_id()
    );
    assert!(firing.bcc().is_none() && !firing.subject().unwrap().contains(['\r', '\n']));
    let (html, text) = (firing.body_html(0).unwrap(), firing.body_text(0).unwrap());
    assert!(!html.contains("<script") && text.contains("<script>x</script>  Bcc:"));
    assert!(text.contains("since Thu 1 Jan 2026, 05:00 UTC") && text.contains("Why this was sent"), "{text}");
    let image = firing.parts.iter().find(|part| part.content_id().is_some()).unwrap();
    assert!(image.contents().starts_with(b"\x89PNG") && html.contains(&format!("cid:{}", image.content_id().unwrap())));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_full_mailbox_holds_up_no_other_mail() {
    let (kafka, port) = (Kafka::new(), free_port());
    let hosts = ["a1", "a2", "a3", "a4", "a5", "a6", "b1", "b2", "b3", "b4"];
    let mut service = mailing(
        &kafka,
        &format!("smtp://127.0.0.1:{port}"),
        "[[route]]\nentity = 'a*'\nto = 'full@example.com'",
        &hosts,
    );
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    service.start().await_metric("deliveries_total", "sent", 4.0);
    service.await_metric("deliveries_total", "failed", 6.0);
    assert_eq!((mails(service.folder.path()).len(), kafka.read("dead").len()), (4, 0));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_malformed_address_blocks_nobody_and_a_quota_loses_nothing() {
    let (kafka, port) = (Kafka::new(), free_port());
    let routes = "[[route]]\nentity = 'a'\nto = ['bob@example', 'ann@example.com']\n\
                  [[route]]\nentity = 'b'\nto = 'quota@example.com'";
    let mut service = mailing(&kafka, &format!("smtp://127.0.0.1:{port}"), routes, &["a", "b", "c"]);
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    service.start().await_metric("deliveries_total", "failed", 1.0);
    let mut recipients = Vec::from_iter(await_mails(service.folder.path(), 2).iter().map(delivered_to));
    recipients.sort();
    assert_eq!(recipients, ["ann@example.com", "oncall@example.com"]);
    let letters = kafka.await_records("dead", 1);
    assert!(letters.len() == 1 && letters[0].headers["detail"].contains("bob@example: permanent error (504)"));
    assert!(service.log().contains("quota exceeded"));
}

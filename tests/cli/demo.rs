//! `watchfire demo`.

use mail_parser::{MessageParser, MimeHeaders};

#[test]
fn the_demo_mails_the_broken_feature_and_the_regression_and_filters_the_small_model() {
    let (ran, folder) = crate::watchfire(&[], "demo --out mail --exit");
    assert_eq!((ran.status, &ran.err[..]), (0, ""));
    assert!(ran.out.contains("ranker-exp age.coverage: the model served 2.1% of its product's traffic"), "{}", ran.out);

    assert!(ran.out.contains("2 other services affected"), "{}", ran.out);

    let mut found = Vec::new();
    for path in folder.path().join("mail").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension().unwrap() == "eml" {
            let bytes = std::fs::read(path).unwrap();
            let mail = MessageParser::new().parse(&bytes).unwrap();
            let plots = mail.parts.iter().filter(|part| part.content_id().is_some()).count();
            let text = mail.body_text(0).unwrap();
            // The cause's plot comes first.
            assert!(text.find("* db: cpu_percent") <= text.find("* db: latency"), "{text}");
            let subject: Vec<&str> = mail.subject().unwrap().split(' ').take(3).collect();
            found.push(format!(
                "{} {} {plots}",
                mail.to().unwrap().first().unwrap().address().unwrap(),
                subject.join(" ")
            ));
        }
    }
    found.sort();
    assert_eq!(
        found,
        [
            "billing-ml@example.com [billing] churn-v2: AUC 1",
            "feed-ml@example.com [feed] ranker-v8: clicks_7d 2",
            "feed-ml@example.com [feed] ranker-v9: session_minutes 1",
            "oncall@example.com [cart] latency_p99_ms 86% 1",
            "oncall@example.com [checkout] web-3: cpu_user 1",
            "oncall@example.com [db] latency_p99_ms 4.8 4",
            "oncall@example.com [search] latency_p99_ms 4.3 1"
        ]
    );
}

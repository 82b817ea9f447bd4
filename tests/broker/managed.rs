//! A broker as a managed service runs it: with a policy for topics, few rights, and logins by token or certificate.

use std::path::Path;

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port, required};
use crate::input::{SOURCE, one_spike_each};
use crate::peers::{self, Server, await_mails, certificate_and_key};

/// Its ports are for the administrator, OpenID Connect, client certificates and AWS IAM.
fn managed_broker(folder: &Path, [open, oidc, mutual, iam]: [u16; 4], issuer: &str) -> Server {
    let mut javac = std::process::Command::new("java");
    javac.args(["-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none", "-d"]).arg(folder);
    let jars = Path::new(required("KAFKA_CLASSPATH").trim_end_matches('*')).read_dir().unwrap();
    javac.arg("-cp").arg(std::env::join_paths(jars.map(|jar| jar.unwrap().path())).unwrap());
    peers::run(javac.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/Managed.java")));
    let (controller, at) = (free_port(), folder.display());
    let oauth = "org.apache.kafka.common.security.oauthbearer.OAuthBearer";
    let text = format!(
        "process.roles=broker,controller\nnode.id=1\nlog.dirs={at}/data\nauto.create.topics.enable=false
        listeners=OPEN://127.0.0.1:{open},OIDC://127.0.0.1:{oidc},MUTUAL://127.0.0.1:{mutual},\
            IAM://127.0.0.1:{iam},CONTROLLER://127.0.0.1:{controller}
        listener.security.protocol.map=OPEN:PLAINTEXT,OIDC:SASL_SSL,MUTUAL:SSL,IAM:SASL_SSL,CONTROLLER:PLAINTEXT
        controller.listener.names=CONTROLLER\ninter.broker.listener.name=OPEN
        controller.quorum.bootstrap.servers=127.0.0.1:{controller}
        offsets.topic.replication.factor=1\noffsets.topic.num.partitions=1\ngroup.initial.rebalance.delay.ms=0
        transaction.state.log.replication.factor=1\ntransaction.state.log.min.isr=1
        transaction.state.log.num.partitions=1\nlog.index.size.max.bytes=1048576\nlog.cleaner.dedupe.buffer.size=8388608
        authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer\nsuper.users=User:ANONYMOUS
        create.topic.policy.class.name=Managed$Policy
        ssl.keystore.type=PEM\nssl.keystore.location={at}/broker.pem
        ssl.truststore.type=PEM\nssl.truststore.location={at}/client.pem
        listener.name.mutual.ssl.client.auth=required\nssl.principal.mapping.rules=RULE:CN=test/watchfire/
        sasl.enabled.mechanisms=OAUTHBEARER\nconnections.max.reauth.ms=3600000
        sasl.oauthbearer.jwks.endpoint.url={issuer}
        sasl.oauthbearer.expected.audience=kafka\nsasl.oauthbearer.expected.issuer=issuer
        listener.name.oidc.oauthbearer.sasl.jaas.config={oauth}LoginModule required;
        listener.name.oidc.oauthbearer.sasl.server.callback.handler.class={oauth}ValidatorCallbackHandler
        listener.name.iam.oauthbearer.sasl.jaas.config={oauth}LoginModule required;
        listener.name.iam.oauthbearer.sasl.server.callback.handler.class=Managed$Iam"
    );
    std::fs::write(folder.join("server.properties"), text).unwrap();
    let allowed = format!("-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={issuer}");
    Server::broker(open, &folder.join("server.properties"), folder, &[allowed])
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn with_the_documented_rights_it_logs_in_by_oidc_certificate_and_iam_and_renews_its_tokens() {
    let (folder, ports, [issuer, smtp, registry]) =
        (tempfile::tempdir().unwrap(), [(); 4].map(|()| free_port()), [(); 3].map(|()| free_port()));
    let path = |name: &str| folder.path().join(name).display().to_string();
    ["broker.pem", "client.pem"].iter().for_each(|name| std::fs::write(path(name), certificate_and_key()).unwrap());
    let _peers = [
        Server::start("issuer.py", issuer, Path::new(&path("tokens")), &[]),
        Server::start("registry.py", registry, Path::new(&path("outage")), &[&path("tokens")]),
        Server::start(
            "smtp_server.py",
            smtp,
            folder.path(),
            &["--security", "starttls", "--pem", &path("broker.pem"), "--password", "-"],
        ),
    ];
    let issuer = format!("http://127.0.0.1:{issuer}/");
    let _broker = managed_broker(folder.path(), ports, &issuer);
    let kafka = Kafka { brokers: format!("127.0.0.1:{}", ports[0]), prefix: "team".into() };
    peers::run(peers::python("grant.py").args([&kafka.brokers, "User:watchfire", "own", "team-in", "team-"]));
    kafka.create("in", 1, 1 << 20);

    let [ca, own] = ["broker.pem", "client.pem"].map(path);
    let oauth = format!("token_url = '{issuer}', client_id = 'watchfire', client_secret = 'open-sesame'");
    let rest = format!(
        "format = 'avro'\nincidents = '@-incidents'\n{SOURCE}[log]\nlevel = 'debug'\n\
         [registry]\nurl = 'http://127.0.0.1:{registry}'\noauth = {{ {oauth}, scope = 'registry' }}\n\
         [email]\nsmtp = 'smtp://127.0.0.1:{smtp}'\ntls = 'starttls'\nca_file = '{ca}'\nfrom = 'w@example.com'\n\
         to = 'a@example.com'\nusername = 'w@example.com'\noauth = {{ {oauth}, scope = 'mail' }}"
    );
    let logging_in = |port: u16, properties: &str| {
        let keys = format!("partitions = 1\n[kafka.properties]\n'ssl.ca.location' = '{ca}'\n{properties}");
        let service = Service::configure(&format!("127.0.0.1:{port}"), "team", &keys, &rest);
        service.edit_config("group = 'team'", "group = 'own'");
        service
    };
    let mut service = logging_in(
        ports[1],
        &format!(
            "'security.protocol' = 'SASL_SSL'\n'sasl.mechanism' = 'OAUTHBEARER'\n'sasl.oauthbearer.scope' = 'kafka'\n\
             'sasl.oauthbearer.token.endpoint.url' = '{issuer}'\n'sasl.oauthbearer.client.id' = 'watchfire'\n\
             'sasl.oauthbearer.client.secret' = 'open-sesame'"
        ),
    );
    service.start().await_ready();
    let tokens = || std::fs::read_to_string(path("tokens")).unwrap();
    eventually("the first token to expire", || (tokens().matches("kafka ").count() >= 3).then_some(()));
    kafka.send("in", one_spike_each(&["a"]).iter().map(|event| (0, String::new(), event.to_string())));
    assert!(await_mails(folder.path(), 1)[0].subject().unwrap().starts_with("[cdn] a: cpu"));
    assert!(service.terminate().success());
    let log = service.log();
    assert!(!log.contains("open-sesame") && tokens().lines().all(|line| !log.contains(&line[line.len() - 40..])));
    assert!(!log.to_lowercase().contains("authorization"), "{log}");

    let certificate = format!("'ssl.certificate.location' = '{own}'\n'ssl.key.location' = '{own}'");
    let mut iam = logging_in(ports[3], "'security.protocol' = 'SASL_SSL'\n'sasl.mechanism' = 'AWS_MSK_IAM'");
    let aws = [
        ("AWS_REGION", "eu-west-1"),
        ("AWS_ACCESS_KEY_ID", "the-key"),
        ("AWS_SECRET_ACCESS_KEY", "its-secret"),
        ("AWS_EC2_METADATA_DISABLED", "true"),
    ];
    iam.environment = aws.map(|(name, value)| (name, value.into())).into();
    for service in [logging_in(ports[2], &format!("'security.protocol' = 'SSL'\n{certificate}")), iam] {
        assert!(peers::run(&mut service.command("doctor")).contains("series, such as cdn/a/cpu"));
    }

    service.edit_config("group = 'own'", "group = 'other'");
    let said = String::from_utf8(service.command("doctor").output().unwrap().stdout).unwrap();
    assert!(said.lines().any(|line| line.starts_with("FAULT") && line.contains("lists the rights")), "{said}");
}

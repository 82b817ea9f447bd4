//! Finds AWS credentials where AWS's own SDKs look: in the environment, by a web identity, in the shared file, from a
//! container's agent, and from the instance.

use reqwest::blocking::{Client, RequestBuilder};
use serde::Deserialize;
use watchfire_types::{Secret, Time};

use crate::fetch::{Expiring, send};

/// Keys with no expiry are looked up again within this time, since a file may have been rewritten.
const USUAL_LIFE_MILLIS: i64 = 30 * 60_000;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Credentials {
    pub(super) id: String,
    pub(super) key: Secret,
    pub(super) session: Option<Secret>,
}

/// As STS, a container's agent and an instance give them.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Issued {
    access_key_id: String,
    secret_access_key: String,
    #[serde(alias = "Token")]
    session_token: Option<String>,
    expiration: String,
}

type Environment<'a> = &'a (dyn Fn(&str) -> Option<String> + Sync);

pub(super) fn find(variable: Environment<'_>, region: &str, now: Time) -> Expiring<Credentials> {
    let variable = &|name: &str| variable(name).filter(|value| !value.is_empty());
    let lasting = |found| Ok((found, Time(now.0 + USUAL_LIFE_MILLIS)));
    let (place, issued) = if let Some(found) = keys(|name| variable(&name.to_ascii_uppercase())) {
        return lasting(found);
    } else if let (Some(path), Some(role)) = (variable("AWS_WEB_IDENTITY_TOKEN_FILE"), variable("AWS_ROLE_ARN")) {
        ("STS", web_identity(variable, region, &path, &role))
    } else if let Some(found) = shared_file(variable) {
        return lasting(found);
    } else if let Some(url) = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
        .map(|path| format!("http://169.254.170.2{path}"))
        .or_else(|| variable("AWS_CONTAINER_CREDENTIALS_FULL_URI"))
    {
        ("the container's agent", container(variable, &url))
    } else if variable("AWS_EC2_METADATA_DISABLED").is_some_and(|is_off| is_off.eq_ignore_ascii_case("true")) {
        return Err("no AWS credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give it a role".into());
    } else {
        ("the environment, a file or the instance", instance(variable))
    };
    issued.and_then(|text| parse(&text)).map_err(|cause| format!("no AWS credentials from {place}: {cause}"))
}

fn keys(get: impl Fn(&str) -> Option<String>) -> Option<Credentials> {
    let (id, key) = (get("aws_access_key_id")?, Secret::new(get("aws_secret_access_key")?));
    Some(Credentials { id, key, session: get("aws_session_token").map(Secret::new) })
}

fn shared_file(variable: Environment<'_>) -> Option<Credentials> {
    let path = variable("AWS_SHARED_CREDENTIALS_FILE").or_else(|| Some(variable("HOME")? + "/.aws/credentials"))?;
    let (text, heading) =
        (std::fs::read_to_string(path).ok()?, format!("[{}]", variable("AWS_PROFILE").unwrap_or("default".into())));
    let section = text.lines().map(str::trim).skip_while(|line| *line != heading).skip(1);
    let pairs = section.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='));
    keys(|wanted| pairs.clone().find(|(name, _)| name.trim() == wanted).map(|(_, value)| value.trim().into()))
}

fn read(path: &str) -> Result<String, String> {
    std::fs::read_to_string(path).map(|text| text.trim().into()).map_err(|error| format!("cannot read {path}: {error}"))
}

/// What is on the same machine is not asked through a proxy.
fn ask(is_local: bool, request: impl FnOnce(&Client) -> RequestBuilder + Send) -> Result<String, String> {
    let (status, text) = send(if is_local { Client::builder().no_proxy() } else { Client::builder() }, request)?;
    if status.is_success() { Ok(text) } else { Err(format!("it answered {status}")) }
}

fn web_identity(variable: Environment<'_>, region: &str, path: &str, role: &str) -> Result<String, String> {
    let url = variable("AWS_ENDPOINT_URL_STS").unwrap_or_else(|| format!("https://sts.{region}.amazonaws.com/"));
    let (token, name) = (read(path)?, variable("AWS_ROLE_SESSION_NAME").unwrap_or("watchfire".into()));
    let form = [
        ("Action", "AssumeRoleWithWebIdentity"),
        ("Version", "2011-06-15"),
        ("RoleArn", role),
        ("RoleSessionName", &name),
        ("WebIdentityToken", &token),
    ];
    let xml = ask(false, |client| client.post(url).form(&form))?;
    // None of these values holds a character that XML escapes.
    let element = |name: &'static str| {
        let value = xml.split_once(&format!("<{name}>"))?.1.split('<').next()?;
        Some((name, value.trim()))
    };
    let found = ["AccessKeyId", "SecretAccessKey", "SessionToken", "Expiration"].into_iter().filter_map(element);
    Ok(serde_json::Value::from_iter(found).to_string())
}

fn container(variable: Environment<'_>, url: &str) -> Result<String, String> {
    let token = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE").map(|path| read(&path)).transpose()?;
    let token = token.or_else(|| variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"));
    ask(true, |client| token.into_iter().fold(client.get(url), |request, token| request.header("Authorization", token)))
}

/// By version 2 of the instance metadata service.
fn instance(variable: Environment<'_>) -> Result<String, String> {
    let base = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT").unwrap_or("http://169.254.169.254".into());
    let url = |path: &str| format!("{}/latest/{path}", base.trim_end_matches('/'));
    let token = ask(true, |client| client.put(url("api/token")).header("X-aws-ec2-metadata-token-ttl-seconds", "60"))?;
    let get = |role: &str| {
        let url = url(&format!("meta-data/iam/security-credentials/{role}"));
        ask(true, |client| client.get(url).header("X-aws-ec2-metadata-token", &token))
    };
    get(get("")?.trim())
}

fn parse(text: &str) -> Expiring<Credentials> {
    let unreadable = || "its answer holds none".to_owned();
    let issued: Issued = serde_json::from_str(text).map_err(|_| unreadable())?;
    let expiry: jiff::Timestamp = issued.expiration.parse().map_err(|_| unreadable())?;
    let (key, session) = (Secret::new(issued.secret_access_key), issued.session_token.map(Secret::new));
    Ok((Credentials { id: issued.access_key_id, key, session }, Time(expiry.as_millisecond())))
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpListener;

    use super::*;

    /// Answers each request that has the first text of a pair with the second.
    fn serve(replies: Vec<(&'static str, String)>) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for (wanted, reply) in replies {
                let (mut stream, mut request, mut part) = (listener.accept().unwrap().0, String::new(), [0; 4096]);
                while !request.contains(wanted) {
                    let count = stream.read(&mut part).unwrap();
                    assert!(count > 0, "no {wanted} in {request}");
                    request += &String::from_utf8_lossy(&part[..count]);
                }
                write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{reply}", reply.len()).unwrap();
                _ = stream.read_to_end(&mut Vec::new());
            }
        });
        url
    }

    #[test]
    fn each_place_gives_the_same_keys() {
        let folder = tempfile::tempdir().unwrap();
        let file = |name: &str, text: &str| {
            std::fs::write(folder.path().join(name), text).unwrap();
            folder.path().join(name).display().to_string()
        };
        let json =
            r#"{"AccessKeyId":"id","SecretAccessKey":"key","Token":"session","Expiration":"1970-01-01T00:30:00Z"}"#;
        let xml = "<Credentials><SessionToken>session</SessionToken><SecretAccessKey>key</SecretAccessKey>\
                   <Expiration>1970-01-01T00:30:00Z</Expiration><AccessKeyId>id</AccessKeyId></Credentials>";
        let profiles = "[default]\naws_access_key_id = other\n[own]\naws_access_key_id = id\n\
                        aws_secret_access_key=key\naws_session_token = session";
        let instance = vec![
            ("PUT /latest/api/token", "proof".into()),
            ("x-aws-ec2-metadata-token: proof", "role".into()),
            ("security-credentials/role", json.into()),
        ];
        let places: [&[(&str, String)]; 5] = [
            &[
                ("AWS_ACCESS_KEY_ID", "id".into()),
                ("AWS_SECRET_ACCESS_KEY", "key".into()),
                ("AWS_SESSION_TOKEN", "session".into()),
            ],
            &[("AWS_SHARED_CREDENTIALS_FILE", file("credentials", profiles)), ("AWS_PROFILE", "own".into())],
            &[
                ("AWS_WEB_IDENTITY_TOKEN_FILE", file("token", "proof\n")),
                ("AWS_ROLE_ARN", "role".into()),
                ("AWS_ENDPOINT_URL_STS", serve(vec![("WebIdentityToken=proof", xml.into())])),
            ],
            &[
                ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", file("token", "proof\n")),
                ("AWS_CONTAINER_CREDENTIALS_FULL_URI", serve(vec![("authorization: proof", json.into())])),
            ],
            &[("AWS_EC2_METADATA_SERVICE_ENDPOINT", serve(instance)), ("AWS_EC2_METADATA_DISABLED", "false".into())],
        ];
        let look = |place: &[(&str, String)]| {
            let given = |wanted: &str| place.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.clone());
            find(&|name| given(name).or((name == "AWS_EC2_METADATA_DISABLED").then(|| "true".into())), "r", Time(0))
        };
        let keys = Credentials { id: "id".into(), key: Secret::new("key"), session: Some(Secret::new("session")) };
        places.iter().for_each(|place| assert_eq!(look(place), Ok((keys.clone(), Time(1_800_000))), "{place:?}"));
        assert!(look(&[]).unwrap_err().contains("set AWS_ACCESS_KEY_ID"));
    }
}

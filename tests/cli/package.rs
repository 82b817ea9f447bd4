//! What `scripts/package` makes, unpacked away from the checkout.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

#[test]
fn the_installed_binary_completes_in_bash_and_its_demo_serves_the_console_until_stopped() {
    let folder = tempfile::tempdir().unwrap();
    let bash = |script: &str| {
        let mut command = Command::new("bash");
        command.current_dir(&folder).args(["-ec", script, env!("CARGO_MANIFEST_DIR"), env!("CARGO_BIN_EXE_watchfire")]);
        let output = command.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    bash(
        r#"tar --strip-components=1 -xzf "$("$0/scripts/package" "$1" .)"; test -f lib/systemd/system/watchfire.service"#,
    );
    let completed = bash(
        "source share/bash-completion/completions/watchfire; COMP_WORDS=(watchfire check-); COMP_CWORD=1
         _watchfire watchfire check- watchfire; echo $COMPREPLY",
    );
    assert_eq!(completed, "check-config\n");

    let mut demo = Command::new(folder.path().join("bin/watchfire"));
    let mut demo = demo.arg("demo").current_dir(&folder).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let address = lines.find_map(|line| line.split(' ').find(|word| word.starts_with("http://")).map(String::from));
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let page = address.map(|address| client.get(address).send().and_then(|answer| answer.text()));
    crate::interrupt(&demo);
    assert!(demo.wait().unwrap().success());
    let page = page.unwrap().unwrap();
    assert!(page.contains("ranker-v8") && page.contains("web-3"), "{page}");
}

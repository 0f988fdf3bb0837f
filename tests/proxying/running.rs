//! How `forepace run` points a command at its proxy.

use std::{
    collections::HashMap,
    fs,
    io::BufReader,
    os::unix::{fs::PermissionsExt, net::UnixStream},
    path::Path,
    process::Command,
};

use super::{CHAT, PROMPT, Provider, Proxy, USAGE, Wire, callers};
use crate::support::{Daemon, PATIENCE, Process, Run, Signal};

/// Shows its arguments and variables, and ends by itself should the test die first.
const TOOL: &str = "#!/bin/sh\necho \"ARGUMENTS=$*\"; env; echo shown; exec sleep 60\n";

/// `forepace run` of a tool with this name, with every base URL set to the test's own provider.
fn run(daemon: &Daemon, provider: &Provider, flags: &str, name: &str) -> Command {
    // Another process writes it, since a file that this one has open may be too busy to run.
    let mut write = Command::new("sh");
    write
        .args(["-c", "cat > \"$0\" && chmod +x \"$0\""])
        .arg(daemon.path(name));
    write.run_with_input(TOOL).success();
    let mut command = daemon.command();
    for name in [
        "ANTHROPIC_BASE_URL",
        "GOOGLE_GEMINI_BASE_URL",
        "GITHUB_API_URL",
    ] {
        command.env(name, provider.url());
    }
    command.env("OPENAI_BASE_URL", provider.url() + "/v1/");
    command.env("HOME", daemon.path(""));
    command.arg("run").args(flags.split_whitespace());
    command.arg("--").arg(daemon.path(name));
    command
}

fn shown(command: &mut Command) -> (Process, HashMap<String, String>) {
    let process = command.start();
    process.wait_for("shown\n");
    let stdout = process.stdout();
    let pairs = stdout.lines().filter_map(|line| line.split_once('='));
    let variables = pairs
        .map(|(name, value)| (name.into(), value.into()))
        .collect();
    (process, variables)
}

/// Ends the tool, and gives what `run` said.
fn end(process: &mut Process) -> String {
    process.signal(Signal::TERM);
    process.wait().failure(143)
}

/// Makes one model call through a base URL, and gives the request line that the provider saw.
fn call(process: Process, base_url: &str, provider: &Provider) -> (Process, String) {
    let address = base_url.split('/').nth(2).unwrap().to_owned();
    assert_ne!(Some(&*address), provider.url().strip_prefix("http://"));
    let proxy = Proxy { process, address };
    let mut client = proxy.send(CHAT, &[], PROMPT);
    let seen = provider.answer(200, &[], USAGE);
    assert_eq!(client.read().text(), USAGE);
    (proxy.process, seen.line)
}

#[test]
fn each_base_url_leads_through_the_proxy_to_where_it_led_before() {
    let (daemon, provider, gateway) = (Daemon::start(""), Provider::start(), Provider::start());
    let mut command = run(&daemon, &provider, "-u background", "batch");
    command
        .env("OPENAI_API_BASE", gateway.url())
        .env("no_proxy", "a.test");
    let (process, variables) = shown(&mut command);
    for (name, like, suffix) in [
        ("ANTHROPIC_API_URL", "ANTHROPIC_BASE_URL", ""),
        ("ANTHROPIC_API_BASE", "ANTHROPIC_BASE_URL", ""),
        ("GEMINI_API_BASE", "GOOGLE_GEMINI_BASE_URL", "/v1beta"),
        ("GITHUB_GRAPHQL_URL", "GITHUB_API_URL", "/graphql"),
    ] {
        assert_ne!(variables[like], provider.url());
        assert_eq!(variables[name], variables[like].clone() + suffix);
    }
    assert_eq!(
        [&variables["NO_PROXY"], &variables["no_proxy"]],
        ["a.test,127.0.0.1"; 2]
    );
    assert!(variables["OPENAI_BASE_URL"].ends_with("/v1"));

    let (process, line) = call(process, &variables["OPENAI_BASE_URL"], &provider);
    assert_eq!(line, format!("{CHAT} HTTP/1.1"));
    let (mut process, _) = call(process, &variables["OPENAI_API_BASE"], &gateway);
    assert!(end(&mut process).starts_with("forepace: 2 calls, 246 tokens, waited "));
    assert_eq!(callers(&daemon), ["batch  URGENCY_BACKGROUND"; 2]);
}

#[test]
fn a_run_inside_a_run_counts_each_call_once() {
    let (daemon, provider) = (Daemon::start(""), Provider::start());
    let inner = format!("-- {} run -i inner", env!("CARGO_BIN_EXE_forepace"));
    let (process, variables) = shown(&mut run(&daemon, &provider, &inner, "batch"));
    let (mut process, _) = call(process, &variables["OPENAI_BASE_URL"], &provider);
    assert!(!end(&mut process).contains("gh will not"));
    assert_eq!(callers(&daemon), ["inner  URGENCY_NORMAL"]);
}

#[test]
fn gh_gets_a_socket_and_keeps_the_users_settings_and_logins() {
    let (daemon, provider) = (Daemon::start(""), Provider::start());
    let (theirs, settings) = (daemon.path(".config/gh"), "editor: vi\nhttp_unix_socket:\n");
    fs::create_dir_all(&theirs).unwrap();
    fs::write(theirs.join("config.yml"), settings).unwrap();
    fs::write(theirs.join("hosts.yml"), "github.com:\n").unwrap();
    let mut command = run(&daemon, &provider, "", "gh");
    let (mut process, variables) = shown(command.env("FOREPACE_IDENTITY", "me"));
    let ours = Path::new(&variables["GH_CONFIG_DIR"]);
    let (socket, read) = (ours.join("forepace.sock"), |path| {
        fs::read_to_string(path).unwrap()
    });
    let expected = format!("editor: vi\nhttp_unix_socket: {socket:?}\n");
    assert_eq!(read(ours.join("config.yml")), expected);
    assert_eq!(
        ours.join("hosts.yml").read_link().unwrap(),
        theirs.join("hosts.yml")
    );
    assert_eq!(ours.metadata().unwrap().permissions().mode() & 0o777, 0o700);

    let stream = UnixStream::connect(socket).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut client, other) = (Wire(BufReader::new(stream)), Provider::start());
    for (host, status) in [(provider.port(), 200), (other.port(), 403)] {
        client.send(
            "GET /user HTTP/1.1",
            &[&format!("host: 127.0.0.1:{host}")],
            "",
        );
        if status == 200 {
            provider.answer(200, &[], "{}");
        }
        assert_eq!(client.read().status(), status);
    }
    end(&mut process);
    assert!(other.has_no_call() && !ours.exists());
    assert_eq!(read(theirs.join("config.yml")), settings);
    assert_eq!(callers(&daemon), ["me  URGENCY_NORMAL"]);
}

#[test]
fn codex_gets_its_config_key_after_the_users_own() {
    let (daemon, provider, gateway) = (Daemon::start(""), Provider::start(), Provider::start());
    fs::create_dir(daemon.path(".codex")).unwrap();
    let config = format!("openai_base_url = \"{}/v1\"", gateway.url());
    fs::write(daemon.path(".codex/config.toml"), config).unwrap();
    for (given, expected) in [
        ("exec hi", "{} exec hi"),
        ("exec -c a=1 hi", "exec -c a=1 {} hi"),
    ] {
        let (process, variables) =
            shown(run(&daemon, &provider, "", "codex").args(given.split(' ')));
        let url = variables["ARGUMENTS"].split('"').nth(1).unwrap();
        let ours = format!("-c openai_base_url=\"{url}\"");
        assert_eq!(variables["ARGUMENTS"], expected.replace("{}", &ours));
        end(&mut call(process, url, &gateway).0);
    }
}

/// No call is made, so the default upstreams are never reached.
#[test]
fn a_tool_that_may_have_a_plan_login_or_a_base_url_in_dotenv_is_left_alone() {
    let (daemon, provider) = (Daemon::start(""), Provider::start());
    let redirects = |name, flags, key: &str, variable| {
        let mut command = run(&daemon, &provider, flags, name);
        let (mut process, variables) = shown(command.env_remove(variable).env(key, "1"));
        let is_set = variables.contains_key(variable);
        assert_eq!(end(&mut process).contains("are not governed"), !is_set);
        is_set
    };
    for (name, key, variable) in [
        ("claude", "ANTHROPIC_API_KEY", "ANTHROPIC_BASE_URL"),
        ("codex", "CODEX_API_KEY", "OPENAI_BASE_URL"),
    ] {
        assert!(!redirects(name, "", "NO_KEY", variable));
        assert!(redirects(name, "--plan-logins", "NO_KEY", variable));
        assert!(redirects(name, "", key, variable));
    }
    let line = format!("export OPENAI_API_BASE={}", provider.url());
    fs::write(
        daemon.path(".env"),
        [b"# caf\xe9\r\n", line.as_bytes()].concat(),
    )
    .unwrap();
    assert!(!redirects("batch", "", "NO_KEY", "OPENAI_BASE_URL"));
}

#[test]
fn the_command_keeps_its_streams_and_exit_code_and_a_run_with_no_call_warns() {
    let daemon = Daemon::start("");
    let mut command = daemon.command();
    command.args(["run", "--quiet", "--", "sh", "-c", "cat; exit 3"]);
    let finished = command.run_with_input("hello");
    assert_eq!((finished.code, &*finished.stdout), (3, "hello"));
    assert!(finished.stderr.contains("no call passed through"));

    daemon.cli("run -- ./missing").failure(127);
    daemon.cli("run --request-id a -- true").failure(2);
    daemon
        .cli("run --endpoint unix:none --retry-for 0 -- touch ran")
        .failure(69);
    let wrong = daemon
        .command()
        .env("OPENAI_BASE_URL", "nowhere")
        .args(["run", "--", "touch", "ran"])
        .run();
    assert!(wrong.failure(2).contains("OPENAI_BASE_URL"));
    assert!(!daemon.path("ran").exists());
    daemon
        .cli("run --endpoint unix:none --retry-for 0 --fail-open -- true")
        .success();
}

//! The config's sources, its errors, and reloading it.

use std::{fs, os::unix::fs::symlink};

use forepace_proto::{Urgency, Verdict};

use crate::support::{Daemon, Finished, POOL, Run, Signal, eventually, forepace, intent, one_pool};

fn pool_of(limit: u32) -> String {
    one_pool(limit, "1h")
}

fn check(config: impl AsRef<[u8]>) -> Finished {
    let mut command = forepace();
    command.args(["check", "--json", "-"]);
    command.run_with_input(config)
}

async fn limit_becomes(daemon: &Daemon, limit: u32) {
    let matches = async || {
        let pool = daemon.pool(POOL).await;
        (pool.limit == Some(limit.into())).then_some(())
    };
    eventually("the new limit", matches).await;
}

#[test]
fn an_error_names_the_key_or_the_line() {
    let pool = pool_of(5);
    for (config, message) in [
        ("[pool]", "pool: unknown key; did you mean \"pools\"?"),
        (
            "[server]\ndatadir = 'x'",
            "server.datadir: unknown key; did you mean \"data_dir\"?",
        ),
        (
            &pool.replace("limit", "limt"),
            "pools.\"acme/requests\".limt: unknown key; did you mean \"limit\"?",
        ),
        (
            &pool.replace('5', "'five'"),
            "pools.\"acme/requests\".limit: expected a number, found text",
        ),
        (&pool.replace('5', "nan"), "pools.\"acme/requests\".limit: "),
        (&pool.replace("1h", "soon"), ".window: "),
        ("[[rules]]\nname = 'a'", "rules[0]: when is missing"),
        ("[log]\nmax_size = '1 MB'", "log.max_size: must be at least"),
        ("[log]\nmax_age = '-1d'", "log.max_age: must be at least"),
        ("[server]\ngrpc = '7411'", "server.grpc: "),
        ("[server]\nmax_pending = -1", "server.max_pending: "),
        ("[log]\n\nmax_age = 30 days", "line 3"),
        ("[log]\nmax_age = 30d", "durations need quotes"),
        ("[log]\nmax_age = 30", "write it like \"10m\""),
        ("[pools.acme/requests]", "a name with a slash needs quotes"),
        ("[pools.acme.requests]", "like [pools.\"acme/requests\"]"),
        ("[providers.acme]\nlimit = 5", "a limit belongs to a pool"),
        ("[rules]", "write it like [[rules]]"),
        ("[pools.'github/core']\nreserve = '5%'", "like { high = "),
    ] {
        let error = check(config).failure(1);
        assert!(error.contains(message), "{config}\n{error}");
    }
}

#[test]
fn a_pool_that_would_do_nothing_gets_a_warning() {
    for (config, warning) in [
        (
            "[pools.'openai/gpt-4o']\nlimit = 9\nwindow = '1m'",
            "end in requests or tokens",
        ),
        (
            "[pools.'github/core']\nreserve = { high = 0.1 }",
            "less than one unit",
        ),
    ] {
        let checked = check(config);
        assert!(
            checked.code == 0 && checked.stderr.contains(warning),
            "{}",
            checked.stderr
        );
    }
    let sound = check("[pools.'openai/gpt-4o/tokens']\nreserve = { high = '10%' }");
    assert_eq!(sound.stderr, "");
}

#[test]
fn an_error_does_not_repeat_what_might_be_a_secret() {
    for config in ["[log]\nurl = \"redis://:hunter2@host", "log = 'hunter2'"] {
        let error = check(config).failure(1);
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn a_named_file_must_exist() {
    for command in [&["check"][..], &["serve", "--config"]] {
        let finished = forepace().args(command).arg("/no/such.toml").run();
        assert!(finished.failure(1).contains("cannot read /no/such.toml"));
    }
}

#[test]
fn a_file_saved_on_windows_reads_like_a_clean_one() {
    let saved = format!("\u{feff}{}", pool_of(5).replace('\n', "\r\n"));
    let utf16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let clean = check(pool_of(5)).json();
    assert_eq!(clean["pools"]["acme/requests"]["limit"], 5.0);
    assert_eq!(check(saved).json(), clean);
    assert_eq!(check(utf16).json(), clean);
}

#[test]
fn keywords_are_read_in_any_letter_case() {
    let config = pool_of(5) + "kind = 'rolling'\nmodel = 'gamma'\nreserve.high = 1\n";
    let loud = config.replace("rolling", "ROLLING").replace("1h", "1H");
    let loud = loud.replace("gamma", "Gamma").replace("high", "High");
    assert_eq!(check(loud).json(), check(config).json());
}

#[tokio::test]
async fn variables_override_the_file_and_flags_override_both() {
    let config = pool_of(5) + "[policy]\nlease_ttl = '5m'\n[server]\ndata_dir = 'from-file'";
    let daemon = Daemon::setup(&config)
        .env("FOREPACE_POLICY__LEASE_TTL", "7m")
        .env("FOREPACE_SERVER__DATA_DIR", "from-variable")
        .env("FOREPACE_ENDPOINT", "http://127.0.0.1:1")
        .env("FOREPACE_IDENTITY", "someone")
        .env("FOREPACE_BIN", "forepace")
        .start();
    let ask = intent(POOL, 1.0, Urgency::Critical);
    assert_eq!(daemon.ask(ask).await.lease_ttl.unwrap().seconds, 420);
    assert!(daemon.path("data/FORMAT").exists());
    assert!(!daemon.path("from-file").exists() && !daemon.path("from-variable").exists());
}

#[test]
fn a_misspelt_variable_is_named() {
    let setup = Daemon::setup("").env("FOREPACE_LOG__MAX_SIZ", "1GB");
    let error = setup.command().run().failure(1);
    let expected = "FOREPACE_LOG__MAX_SIZ: unknown key; did you mean \"max_size\"?";
    assert!(error.contains(expected), "{error}");
}

#[test]
fn data_is_kept_beside_the_config_that_says_so_or_else_in_the_users_state_directory() {
    let home = tempfile::tempdir().unwrap();
    let config = home.path().join("forepace.toml");
    for (text, place) in [
        ("server.data_dir = 'kept'", "kept"),
        ("", ".local/state/forepace"),
    ] {
        fs::write(&config, text).unwrap();
        let mut command = forepace();
        command.env("HOME", home.path());
        command.args(["serve", "--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
        let process = command.arg("--config").arg(&config).start();
        process.wait_for("is ready");
        assert!(home.path().join(place).join("FORMAT").exists(), "{place}");
    }
}

#[tokio::test]
async fn every_way_of_changing_the_file_reloads_it() {
    let daemon = Daemon::start(&pool_of(1));
    daemon.write_config(&pool_of(2));
    limit_becomes(&daemon, 2).await;
    fs::write(daemon.path("forepace.toml"), pool_of(3)).unwrap();
    limit_becomes(&daemon, 3).await;

    // As Kubernetes does it: the file is a link through a link, and only the inner one changes.
    let link = |target: &str, name: &str| {
        symlink(target, daemon.path("next")).unwrap();
        fs::rename(daemon.path("next"), daemon.path(name)).unwrap();
    };
    for limit in [4, 5] {
        let version = format!("..{limit}");
        fs::create_dir(daemon.path(&version)).unwrap();
        fs::write(daemon.path(&version).join("config"), pool_of(limit)).unwrap();
        link(&version, "..data");
        if limit == 4 {
            link("..data/config", "forepace.toml");
        }
        limit_becomes(&daemon, limit).await;
    }
}

#[tokio::test]
async fn a_broken_empty_or_missing_file_leaves_the_old_config_in_force() {
    let daemon = Daemon::start(&pool_of(7));
    daemon.write_config("[pools.\"acme/requests\"]\nlimit = 8\nwind");
    daemon.process.wait_for("the old config stays in force");
    daemon.process.wait_for("line 3");
    daemon.write_config("");
    daemon.process.wait_for("the file is empty");
    fs::remove_file(daemon.path("forepace.toml")).unwrap();
    daemon.process.wait_for("cannot read forepace.toml");

    let ask = intent(POOL, 7.0, Urgency::Critical);
    assert_eq!(daemon.ask(ask).await.verdict(), Verdict::Approve);
    daemon.write_config(&(pool_of(9) + "[server]\nmax_pending = 5"));
    limit_becomes(&daemon, 9).await;
    daemon.process.wait_for("take effect at the next start");
    assert_eq!(daemon.pool(POOL).await.remaining, Some(2.0));
}

#[tokio::test]
async fn sighup_reloads_even_an_empty_file() {
    let daemon = Daemon::start(&pool_of(7));
    daemon.write_config("");
    daemon.process.wait_for("the file is empty");
    daemon.process.signal(Signal::HUP);
    daemon.process.wait_for("reloaded the config");
    let ask = intent(POOL, 1.0, Urgency::Critical);
    let refusal = daemon.grpc().await.ask(ask).await.unwrap_err();
    assert!(refusal.message().contains("unknown pool"), "{refusal}");
}

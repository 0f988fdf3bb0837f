//! Prices and money budgets, as an operator meets them. The clients' suites test the cap itself.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Daemon, Run, eventually, forepace};

const CONFIG: &str = "money = { currency = 'credits', price_file = 'prices.json' }
    budgets = [{ identity = '*', money = 1, window = '1h' }]";

fn price_file(output: f64) -> String {
    let price = json!({"input_cost_per_token": 0, "output_cost_per_token": output / 1e6});
    json!({"openai/big": price}).to_string()
}

async fn ask(daemon: &Daemon, dry_run: bool) -> Value {
    let call =
        json!({"provider": "openai", "method": "POST", "route": "/v1/responses", "model": "big"});
    let ask = json!({"identity": "ann", "scope": "team:x", "call": call, "dry_run": dry_run});
    daemon.post("/v1/ask", &ask).await.json().await.unwrap()
}

#[tokio::test]
async fn an_overshoot_and_the_spend_are_shown_everywhere_after_a_kill() {
    let mut daemon = Daemon::setup(CONFIG)
        .file("prices.json", price_file(10.0))
        .start();
    let usage = json!({"input_tokens": 5, "output_tokens": 125_000});
    let report = json!({"lease_id": ask(&daemon, false).await["lease_id"], "usage": usage});
    daemon
        .post("/v1/report", &report)
        .await
        .error_for_status()
        .unwrap();
    daemon.restart();

    let metrics = daemon.get("/metrics").await.text().await.unwrap();
    let spent = metrics
        .lines()
        .find(|line| line.starts_with("forepace_budget_spent{"));
    assert!(
        spent
            .unwrap()
            .ends_with(r#"holder="ann",unit="credits"} 1.25"#),
        "{spent:?}"
    );
    assert!(
        metrics.contains(r#"forepace_model_spend_today{currency="credits",model="openai/big"}"#)
    );
    for (command, text) in [
        ("status", "ann: 1.25 of 1 credits spent"),
        ("status", "over by 0.25"),
        ("status", "Spent today"),
        ("usage --csv", "money,ann,1.25,credits"),
        ("usage --csv --by scope", "money,team:x,1.25,credits"),
        ("usage --csv --by model", "money,openai/big,1.25,credits"),
        ("usage --csv --by pool", "money,1.25,credits"),
        ("events", "for 1.25 credits"),
    ] {
        let output = daemon.cli(command).success();
        assert!(output.contains(text), "{command}: {output}");
    }
}

#[tokio::test]
async fn an_edit_to_the_price_file_takes_effect() {
    let daemon = Daemon::setup(CONFIG)
        .file("prices.json", price_file(10.0))
        .start();
    assert_eq!(ask(&daemon, true).await["verdict"], "VERDICT_APPROVE");
    fs::write(daemon.path("prices.json"), price_file(100.0)).unwrap();
    let too_dear = async || (ask(&daemon, true).await["verdict"] == "VERDICT_DENY").then_some(());
    eventually("the new price", too_dear).await;
}

#[test]
fn check_reads_the_price_file_and_warns_of_what_can_never_match() {
    let directory = tempfile::tempdir().unwrap();
    let [config, prices] = ["forepace.toml", "prices.json"].map(|name| directory.path().join(name));
    fs::write(&config, format!("{CONFIG}\nprices.gpt-4o.input = 1")).unwrap();
    let check = || forepace().arg("check").arg(&config).run();
    assert!(check().failure(1).contains("money.price_file: cannot read"));

    let utf16 = format!("\u{feff}{}", price_file(10.0));
    fs::write(
        prices,
        Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes)),
    )
    .unwrap();
    let checked = check();
    assert!(
        checked
            .stderr
            .contains("warning: prices.\"gpt-4o\": matches nothing")
    );
    assert!(checked.success().ends_with("1 budget, 0 rules, 2 prices\n"));
}

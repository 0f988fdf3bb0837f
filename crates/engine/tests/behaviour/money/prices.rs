//! Where prices come from, and what is said of those that are wrong. The figures are invented.

use forepace_engine::{Command, PriceFile};
use forepace_proto::Verdict;

use super::{chat, tokens};
use crate::rig::{Rig, settings};

const LITELLM: &str = r#"{
  "sample_spec": {"input_cost_per_token": 0.0, "litellm_provider": "one of those listed"},
  "big": {"litellm_provider": "openai", "input_cost_per_token": 2e-6, "output_cost_per_token": 1e-5,
    "input_cost_per_token_above_200k_tokens": 4e-6, "search_context_cost_per_query": {"low": 1}},
  "big-latest": {"alias_of": "big"},
  "openai/small": {"litellm_provider": "openai", "input_cost_per_token": 1e-7, "output_cost_per_token": 0},
  "groq/theirs": {"litellm_provider": "groq", "input_cost_per_token": 1, "output_cost_per_token": 1},
  "voice": {"litellm_provider": "openai", "input_cost_per_second": 0.1}
}"#;

const GENAI_PRICES: &str = r#"[
  {"id": "groq", "models": [{"id": "theirs", "match": {"equals": "theirs"}, "prices": {"input_mtok": 1}}]},
  {"id": "oai", "provider_match": {"contains": "openai"}, "models": [
    {"id": "voice", "match": {"or": [{"equals": "voice"}, {"sounds_like": "big"}]}, "prices": {}},
    {"id": "big", "match": {"and": [{"starts_with": "BIG"}, {"regex": "^(?!.*-tts)"}]}, "prices": [
      {"prices": {"input_mtok": 9, "output_mtok": 9}},
      {"constraint": {"start_date": "2027-01-15"}, "prices":
        {"input_mtok": {"base": 2, "tiers": [{"start": 200000, "price": 4}]}, "output_mtok": 10}},
      {"constraint": {"start_date": "2027-01-16"}, "prices": {"input_mtok": 9, "output_mtok": 9}}]},
    {"id": "small", "match": {"ends_with": "small"}, "prices": [
      {"prices": {"input_mtok": 0.1, "output_mtok": 0}},
      {"constraint": {"start_time": "00:00:00Z", "end_time": "12:00:00Z"},
        "prices": {"input_mtok": 0.05, "output_mtok": 0}}]}]}
]"#;

#[test]
fn both_formats_give_the_same_prices_and_the_config_overrides_them() {
    let wrapped = format!(r#"{{"units": {{}}, "providers": {GENAI_PRICES}}}"#);
    for json in [LITELLM, GENAI_PRICES, &wrapped] {
        let config = "money.price_file = 'prices.json'\nproviders.work.kind = 'openai'\n\
            budgets = [{ money = 99, window = 'day' }]\nprices.'work/sm*' = { input = 7, output = 0 }";
        let mut rig = Rig::new(config);
        let file = PriceFile::parse(json).unwrap();
        rig.send(Command::Configure(
            settings(config).unwrap().with_price_file(file),
        ));
        for (provider, model, prompt, bill) in [
            ("openai", "big", 1e5, 1.2),
            ("openai", "big-latest", 1e6, 5.0),
            ("openai", "small", 1e6, 0.1),
            ("work", "big", 1e5, 1.2),
            ("work", "small", 1e6, 7.0),
        ] {
            let mut ask = chat(model, 1.0, Some(1.0));
            ask.call.as_mut().unwrap().provider = provider.into();
            let billed = rig.bill(ask, 200, Some(tokens(prompt, 1e5)));
            assert_eq!(billed, bill, "{provider}/{model} in {json}");
        }
        for model in ["theirs", "voice", "big-tts", "sample_spec"] {
            assert_eq!(
                rig.ask(chat(model, 1.0, None)).verdict(),
                Verdict::Deny,
                "{model}"
            );
        }
    }
}

#[test]
fn a_bad_price_file_says_what_is_wrong() {
    for (json, problem) in [
        ("", "it is not JSON"),
        ("{}", "has no prices"),
        ("[{\"id\": \"x\"}]", "missing field `models`"),
        (
            &LITELLM.replace("2e-6", "-1"),
            "its input price must be a number from 0",
        ),
        (
            &LITELLM.replace("2e-6", "\"2\""),
            "\"big\": input_cost_per_token must be a number",
        ),
        (
            &GENAI_PRICES.replace("0.05", "\"x\""),
            "a price must be a number",
        ),
    ] {
        let error = PriceFile::parse(json).unwrap_err();
        assert!(error.contains(problem), "{error}");
    }
}

#[test]
fn unsound_prices_and_budgets_are_refused() {
    let budget = |keys: &str| format!("budgets = [{{ window = 'day', {keys} }}]");
    for (toml, problem) in [
        (
            "prices.'a/b'.input = -1".into(),
            "prices.\"a/b\".input: must be",
        ),
        (
            "prices.'a/b'.output = 1".into(),
            "prices.\"a/b\": needs input",
        ),
        (
            "prices.'a/b' = { input = 1, output = nan }".into(),
            "output: must be",
        ),
        (budget("money = 0"), "budgets[0].money: must be above 0"),
        (
            budget("money = 1, limit = 1"),
            "budgets[0].money: counts every call",
        ),
        (
            budget("money = 1, pool = 'openai/*'"),
            "budgets[0].money: counts every call",
        ),
        (
            budget("money = 1, kind = 'concurrency'"),
            "not counted in slots",
        ),
        (budget("identity = '*'"), "needs either limit or money"),
    ] {
        let error = settings(&toml).unwrap_err();
        assert!(error.contains(problem), "{toml}: {error}");
    }
}

#[test]
fn what_can_never_match_is_warned_of() {
    let price = |key: &str| format!("prices.'{key}' = {{ input = 1, output = 1 }}");
    let by_pool = |id: &str| {
        format!("budgets = [{{ prices = {{ '{id}' = 1 }}, limit = 1, window = 'day' }}]")
    };
    for (toml, warning) in [
        (
            "prices.'openai/m'.input = 2.5e-6".into(),
            "the price of one token",
        ),
        (price("gpt-4o"), "like \"openai/gpt-4o\""),
        (price("opnai/gpt-4o"), "did you mean \"openai\"?"),
        (
            price("openai/gpt-4o/input_tokens"),
            "write \"openai/gpt-4o\"",
        ),
        (
            by_pool("openai/gpt-4o/input_tokens"),
            "end in requests or tokens",
        ),
        (
            "budgets = [{ money = 1, window = 'day' }]".into(),
            "no model has a price",
        ),
        (
            "money = { currency = 'EUR', price_file = 'x' }".into(),
            "not converted to EUR",
        ),
    ] {
        let warnings = settings(&toml).unwrap().warnings();
        assert!(
            warnings.len() == 1 && warnings[0].contains(warning),
            "{toml}: {warnings:?}"
        );
    }
    let prices = ["*", "*/gpt-4o", "open*", "openai/*", "openai/meta/llama"].map(price);
    let pools = [
        "openai/*",
        "openai/*/tokens",
        "anthropic/m/input_tokens",
        "github/core",
    ]
    .map(by_pool);
    for toml in prices.iter().chain(&pools) {
        assert_eq!(settings(toml).unwrap().warnings(), [""; 0], "{toml}");
    }
}

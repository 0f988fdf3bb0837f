//! The rule language, through the crate's public interface.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use forepace_policy::*;

static LABELS: LazyLock<BTreeMap<String, String>> = LazyLock::new(|| {
    [("team", "web"), ("attempt", "3"), ("odd", "NaN")]
        .map(|(name, value)| (name.into(), value.into()))
        .into()
});

fn facts() -> Facts<'static> {
    Facts {
        intent: Intent {
            identity: "ci-7",
            scope: "org:acme/repo:web",
            urgency: "high",
            cost: 5.0,
            labels: &LABELS,
        },
        pool: Pool {
            id: "acme/requests",
            kind: "fixed",
            limit: Some(100.0),
            remaining: Some(40.0),
            utilization: 0.6,
            outlook: Outlook {
                risk: 0.25,
                tte_p90: Some(120.0),
                state: "yellow",
                ..Outlook::default()
            },
            ..Pool::default()
        },
        demand: Outlook::default(),
        budget: Default::default(),
        identity: Outlook {
            share: 0.5,
            ..Outlook::default()
        },
        scope: Outlook::default(),
        time: LocalTime {
            hour: 9,
            minute: 30,
            weekday: "friday",
        },
    }
}

fn spec(when: &str) -> RuleSpec {
    RuleSpec {
        name: "mine".into(),
        when: when.into(),
        action: "deny".into(),
        ..RuleSpec::default()
    }
}

fn load(spec: RuleSpec) -> Result<Rule, String> {
    let policy = Policy::compile(&[spec], false).map_err(|error| error.to_string())?;
    Ok(policy.rules()[0].clone())
}

#[test]
fn conditions_hold_and_their_negations_do_not() -> Result<(), String> {
    for when in [
        "pool.risk > 0 && 2 * pool.risk == 0.5 && 7 / 2 == 3.5 && 7 % 4 == 3u",
        "-pool.risk < 0 && pool.remaining - intent.cost >= 35 && intent.cost + 1 <= 6",
        "intent.urgency == 'HIGH' && intent.urgency > 'normal' && 'critical' > intent.urgency",
        "pool.state >= 'yellow' && pool.state > demand.state && pool.quality == 'learning'",
        "intent.identity in ['a', 'ci-7'] && !(time.hour in [1, 2]) && !(time.hour in [])",
        "time.weekday <= 'friday' && time.hour * 60 + time.minute == 570",
        "intent.labels.team == 'web' && intent.labels['team'] != 'api' && size(intent.labels) == 3",
        "'team' in intent.labels && has(intent.labels.team) && !has(intent.labels.tier)",
        "int(intent.labels.attempt) == 3 && double(intent.labels.attempt) > 2.5 && int(2.9) == 2",
        "intent.scope.startsWith('org:acme/') && pool.id.endsWith('requests') && pool.id.contains('/')",
        "intent.identity.matches('^ci-[0-9]+$') && size('né') == 2 && intent.identity.size() == 4",
        "['x', 'org:'].exists(p, intent.scope.startsWith(p)) && [pool.risk, scope.risk].all(r, r < 1)",
        "(pool.degraded ? 1 : 2) == 2 && (true ? 'a' : 'b') < 'b' && (true ? true : false)",
        "pool.degraded == false && pool.contended != true && identity.share == 0.5",
        "pool.tte_p90 == duration('2m') && has(pool.tte_p90) && has(intent.scope) && !has(pool.unit)",
        "!has(pool.tte_p50) && pool.tte_p50 > 1e300 && pool.safety_margin > 0",
        "pool.remaining / pool.burn_rate > 1e300",
        "intent.labels.tier == 'gold' || true",
        "!(intent.labels.tier == 'gold' && false)",
    ] {
        assert_eq!(load(spec(when))?.matches(&facts()), Ok(true), "{when}");
        assert_eq!(
            load(spec(&format!("!({when})")))?.matches(&facts()),
            Ok(false),
            "{when}"
        );
    }
    Ok(())
}

#[test]
fn a_missing_label_or_a_bad_number_fails_at_run_time() {
    for (when, expected) in [
        ("intent.labels.tier == 'gold' && true", "no label \"tier\""),
        (
            "!(intent.labels['tier'] == 'gold') || false",
            "no label \"tier\"",
        ),
        ("int(intent.labels.team) > 1", "\"web\" is not a number"),
        ("double(intent.labels.odd) > 1", "\"NaN\" is not a number"),
    ] {
        let error = load(spec(when)).unwrap().matches(&facts()).unwrap_err();
        assert!(error.to_string().contains(expected), "{when}: {error}");
    }
}

#[test]
fn mistakes_are_found_on_load() {
    for (when, expected) in [
        ("pool.rsik > 0.9", "did you mean `pool.risk`?"),
        ("pol.risk > 0.9", "did you mean `pool.risk`?"),
        ("risk > 0.9", "did you mean `pool.risk`?"),
        ("pool.tte.p90 < 60", "did you mean `pool.tte_p50`?"),
        ("intent.identiy in []", "did you mean `intent.identity`?"),
        ("identity == 'ci'", "`intent.identity`"),
        ("intent.identity == ci", "needs quotes"),
        (
            "intent.urgency == 'backgrund'",
            "did you mean `background`?",
        ),
        ("time.weekday in ['sat']", "did you mean `saturday`?"),
        ("pool.kind > 'fixed'", "no order"),
        (
            "pool.risk > '0.9'",
            "a number cannot be compared with a string",
        ),
        ("pool.risk", "must be a boolean, not a number"),
        ("pool.risk && true", "an operand of `&&` must be a boolean"),
        ("0 < pool.risk < 1", "a < b && b < c"),
        ("pool.risk.high", "a number has no field `high`"),
        ("intent.scope.startswith('a')", "did you mean `startsWith`?"),
        ("intent.scope.startsWith()", "is called like this"),
        ("intent.scope.matches('(')", "not valid"),
        ("intent.scope.matches(pool.id)", "in quotes"),
        ("pool.risk / (1 - 1) > 1", "divides by zero"),
        ("pool.tte_p90 == null", "has("),
        ("[1].map(x, x) == [1]", "only `exists` and `all`"),
        ("pool.risk = 1", "syntax error at line 1, column 11"),
        ("pool.risk = 1", "compare with =="),
        ("pool.risk > 0.9 and pool.held > 0", "write &&"),
        ("intent.priority == 'high'", "`intent` has identity, scope"),
        ("pool.risk >", "syntax error"),
        (" ", "empty"),
    ] {
        let error = load(spec(when)).unwrap_err();
        assert!(error.starts_with("rule \"mine\": when: "), "{error}");
        assert!(error.contains(expected), "{when}: {error}");
    }
}

#[test]
fn a_name_that_is_not_a_typo_gets_no_guess() {
    for when in [
        "intent.urgency == 'low'",
        "intent.model == 'x'",
        "pool.used > 5",
        "intent.identity == ci",
        "intent.scope.lower() == 'a'",
    ] {
        let error = load(spec(when)).unwrap_err();
        assert!(!error.contains("did you mean"), "{error}");
    }
}

#[test]
fn size_and_nesting_are_bounded() {
    let nested =
        |open: &str, inner: &str, close: &str, n| open.repeat(n) + inner + &close.repeat(n);
    for (when, expected) in [
        (nested("true && ", "true", "", 600), "longer than"),
        (nested("(", "true", ")", 2000), "nested"),
        (nested("[", "true", "]", 2000), "nested"),
        (nested("1+", "1>0", "", 2040), "nested"),
        (nested("a.", "a", "", 2040), "nested"),
        (nested("a?b:", "c", "", 1000), "nested"),
        (nested("[1,2,3,4].all(x,", "true", ")", 12), "terms"),
    ] {
        let error = load(spec(&when)).unwrap_err();
        assert!(error.contains(expected), "{}: {error}", &when[..20]);
    }
    assert!(load(spec(&nested("true && ", "true", "", 400))).is_ok());
    assert!(
        Policy::compile(&vec![spec("true"); 1025], false)
            .unwrap_err()
            .message
            .contains("1024")
    );
    assert!(
        Policy::compile(&vec![spec("true"); 2], false)
            .unwrap_err()
            .message
            .contains("same name")
    );
}

#[test]
fn actions_read_as_people_write_them() {
    let action = |action: &str, wait: Option<&str>, rate: Option<&str>| {
        let (wait, rate) = (wait.map(Into::into), rate.map(Into::into));
        load(RuleSpec {
            action: action.into(),
            wait,
            rate,
            ..spec("true")
        })
        .map(|rule| rule.action)
    };
    let throttle = |wait| Ok(Action::Throttle(wait));
    assert_eq!(action("APPROVE", None, None), Ok(Action::Approve));
    assert_eq!(action("Throttle", Some("Pace"), None), throttle(Wait::Pace));
    assert_eq!(
        action("throttle", Some("Reset"), None),
        throttle(Wait::Reset)
    );
    assert_eq!(
        action("throttle", Some("1H 30m"), None),
        throttle(Wait::Fixed(Duration::from_secs(5400)))
    );
    for rate in ["30/1m", "30 / min", "0.5/s"] {
        assert_eq!(
            action("throttle", None, Some(rate)),
            throttle(Wait::Rate { per_second: 0.5 })
        );
    }
    assert!(action("denny", None, None).unwrap_err().contains("`deny`"));
    assert!(action("deny", Some("1s"), None).is_err());
    assert_eq!(
        action("throttle", None, None).unwrap(),
        action("throttle", Some("1s"), None).unwrap()
    );
    assert!(action("throttle", Some("1s"), Some("1/s")).is_err());
    for wait in ["0s", "-5s", "soon", "30", "9999d"] {
        assert!(action("throttle", Some(wait), None).is_err(), "{wait}");
    }
    for rate in ["0/s", "-1/s", "NaN/s", "inf/s", "10", "10/", "1/0s"] {
        assert!(action("throttle", None, Some(rate)).is_err(), "{rate}");
    }
}

#[test]
fn an_explanation_shows_the_fields_that_a_rule_names() {
    let rule = load(spec(
        "pool.limit > 5 || pool.tte_p50 < pool.risk || intent.urgency == 'high'",
    ))
    .unwrap();
    let expected = [
        ("intent.urgency", "\"high\""),
        ("pool.limit", "100"),
        ("pool.risk", "0.25"),
        ("pool.tte_p50", "absent"),
    ];
    assert_eq!(
        rule.values(&facts()),
        expected
            .map(|(name, value)| (name.into(), value.into()))
            .into()
    );
}

#[test]
fn the_built_in_policy_comes_last_and_spares_critical_work() {
    let policy = Policy::compile(&[spec("time.hour == 3")], true).unwrap();
    assert!(policy.reads_time());
    assert!(!Policy::compile(&[], true).unwrap().reads_time());
    assert_eq!(policy.rules()[0].name, "mine");

    let mut facts = facts();
    facts.pool = Pool {
        degraded: true,
        contended: true,
        held: 90.0,
        ..facts.pool
    };
    let mut first_match = |urgency| {
        facts.intent.urgency = urgency;
        let rule = policy
            .rules()
            .iter()
            .find(|rule| rule.matches(&facts).unwrap());
        rule.map(|rule| rule.action)
    };
    assert_eq!(first_match("background"), Some(Action::Deny));
    assert_eq!(first_match("normal"), Some(Action::Throttle(Wait::Pace)));
    assert_eq!(first_match("critical"), None);
}

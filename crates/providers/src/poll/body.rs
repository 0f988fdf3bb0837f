//! Readings from the JSON that a quota endpoint returns.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::{
    Period, PolledPool, ProviderSettings, Reading,
    dialect::github,
    headers::{Family, Headers},
    reading::is_name,
};

const MOST_RESOURCES: usize = 32;

/// GitHub's `/rate_limit`. Of its dozen resources, the obscure ones appear once they are used.
pub fn github(body: &Value) -> (Vec<Reading>, u32) {
    let mut malformed = 0;
    let resources = body.get("resources").and_then(Value::as_object);
    let readings = (resources.into_iter().flatten())
        .filter(|(name, _)| is_name(name))
        .take(MOST_RESOURCES)
        .filter_map(|(name, resource)| {
            let fields =
                ["limit", "remaining", "used", "reset"].map(|key| (key, resource.get(key)));
            let figures = figures(&fields, &ProviderSettings::default(), &mut malformed)?;
            let common = matches!(name.as_str(), "core" | "search" | "graphql");
            (common || figures.remaining != figures.limit)
                .then(|| github::resource(name.clone(), figures))
        })
        .collect();
    (readings, malformed)
}

/// The pools that the config points at. One that is missing or null is passed over.
pub fn pointed(
    body: &Value,
    pools: &BTreeMap<String, PolledPool>,
    settings: &ProviderSettings,
) -> (Vec<Reading>, u32) {
    let mut malformed = 0;
    let readings = pools
        .iter()
        .filter_map(|(name, pool)| {
            let pointers = pool.pointers();
            let fields = pointers.map(|(key, path)| (key, path.and_then(|at| body.pointer(at))));
            let figures = figures(&fields, settings, &mut malformed)?;
            Some(Reading {
                name: name.clone(),
                refill: figures.refill.or(settings.refill),
                window: pool.window.or(settings.window).map(Period::duration),
                ..figures
            })
        })
        .collect();
    (readings, malformed)
}

/// Fields are read as headers are, so that the two agree on what is a placeholder or a mistake.
fn figures(
    fields: &[(&str, Option<&Value>)],
    settings: &ProviderSettings,
    malformed: &mut u32,
) -> Option<Reading> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), Into::into);
    let texts: Vec<(&str, String)> = (fields.iter())
        .filter_map(|(key, value)| Some((*key, text((*value)?))))
        .collect();
    let pairs: Vec<_> = texts.iter().map(|(key, text)| (*key, &**text)).collect();
    let headers = Headers::new(&pairs, settings.reset_format);
    let reading = match headers.parse("used_percent", crate::value::percent) {
        Some(percent) => Some(Reading::gauge(
            String::new(),
            percent,
            headers.reset("reset"),
        )),
        None => headers.figures(&Family::new("", "")),
    };
    *malformed += headers.malformed();
    reading
}

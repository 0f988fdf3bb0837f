//! Tells somebody who named a pool that does not exist what to do about it.

use forepace_policy::{is_typo, nearest};
use forepace_providers::Kind;

use super::Settings;
use crate::names::provider_of;

const MOST_EXAMPLES: usize = 3;

impl Settings {
    /// The error for the pool `id`. It names only `existing` pools and providers that are `visible`.
    pub(crate) fn unknown_pool<'a>(
        &self,
        id: &str,
        existing: impl Iterator<Item = &'a str>,
        visible: impl Fn(&str) -> bool,
    ) -> String {
        let mut pools: Vec<_> = (existing.filter(|pool| visible(provider_of(pool))))
            .map(str::to_owned)
            .collect();
        let (typed, name) = id.split_once('/').unwrap_or((id, ""));
        let providers = self.provider_names().filter(|name| visible(name));
        let provider = nearest(typed, providers.filter(|name| is_typo(typed, name)));
        let kind = provider.and_then(|name| Some(self.providers.get(name)?.kind_for(name)));

        if let (Some(provider), Some(kind), false) = (provider, kind, name.is_empty()) {
            // Pools that no reply has shown yet, under the same model as `name`.
            let model = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
            let usual = kind.usual_pools().iter();
            pools.extend(usual.map(|last| format!("{provider}/{model}{last}")));
            if provider != typed && kind.may_have(name) {
                pools.push(format!("{provider}/{name}"));
            }
        }
        let others = pools.iter().map(String::as_str).filter(|pool| *pool != id);
        let advice = match (nearest(id, others), provider, kind) {
            (Some(near), ..) => format!("did you mean {near:?}?"),
            (_, Some(provider), Some(kind)) if kind != Kind::Generic => {
                let examples = examples(provider, kind);
                format!("the pools of {provider} are named like {examples}")
            }
            _ if name.is_empty() || id.contains('*') => {
                "a pool is named PROVIDER/NAME, like \"github/core\"".to_owned()
            }
            _ => format!(
                "declare its limit under [pools.{id:?}] in the config, \
                 or add [providers.{typed}] to learn the limit from replies"
            ),
        };
        format!("unknown pool {id:?}; {advice}")
    }

    /// Providers that have a section or a declared pool. A name may come more than once.
    pub(crate) fn provider_names(&self) -> impl Iterator<Item = &str> + Clone {
        let declared = self.pools.keys().map(|id| provider_of(id));
        self.providers.keys().map(String::as_str).chain(declared)
    }
}

fn examples(provider: &str, kind: Kind) -> String {
    let model = match kind {
        Kind::Github | Kind::Claude | Kind::Codex => "",
        _ => "MODEL/",
    };
    let names = kind.usual_pools().iter().take(MOST_EXAMPLES);
    let ids: Vec<_> = names
        .map(|name| format!("{provider}/{model}{name}"))
        .collect();
    ids.join(", ")
}

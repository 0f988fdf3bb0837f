//! Models that share a limit share their pools, which keep the name of the first to be called.

use forepace_providers::ProviderSettings;

use crate::{
    State,
    limits::MAX_POOLS,
    names::{Name, fits},
};

/// The provider, the model and the dimension.
fn split(pool_id: &str) -> Option<(&str, &str, &str)> {
    let (provider, name) = pool_id.split_once('/')?;
    let (model, dimension) = name.rsplit_once('/')?;
    Some((provider, model, dimension))
}

/// A configured list goes by its first pattern, after a space, which no model's name has.
fn family(provider: &str, settings: &ProviderSettings, model: &str) -> Name {
    let mut lists = settings.shared_limits.iter();
    let list = lists.find(|list| list.iter().any(|pattern| fits(pattern, model)));
    match list.and_then(|list| list.first()) {
        Some(pattern) => compact_str::format_compact!(" {pattern}"),
        None => forepace_providers::family(settings.kind_for(provider), model).into(),
    }
}

impl State {
    /// The pool that stands for this one, if that is another. A pool that the config names is
    /// always its own.
    pub(crate) fn shared_pool(&self, pool_id: &str) -> Option<String> {
        let (provider, model, dimension) = split(pool_id)?;
        let first = self.first_of_family(provider, model)?;
        (first != model && !self.settings.pools.contains_key(pool_id))
            .then(|| format!("{provider}/{first}/{dimension}"))
    }

    pub(crate) fn first_of_family(&self, provider: &str, model: &str) -> Option<&str> {
        let family = family(provider, self.settings.providers.get(provider)?, model);
        Some(self.providers.get(provider)?.families.get(&family)?)
    }

    /// Gives a pool's model its family, if no other has it. Sidecars of a fleet may have begun with
    /// different names, so when they hear of each other's, the one that sorts first takes over.
    pub(super) fn note_model(&mut self, pool_id: &str, takes_over: bool) {
        let Some((provider, model, dimension)) = split(pool_id) else {
            return;
        };
        let Some(settings) = self.settings.providers.get(provider) else {
            return;
        };
        let family = family(provider, settings, model);
        let families = &mut self.providers.entry(provider.into()).or_default().families;
        let gives_way = |first: &Name| {
            let declared = || {
                let id = format!("{provider}/{first}/{dimension}");
                self.settings.pools.contains_key(&id)
            };
            takes_over && model < first.as_str() && !declared()
        };
        if (families.get(&family)).map_or(families.len() < MAX_POOLS, gives_way) {
            families.insert(family, model.into());
        }
    }

    /// After a change of settings. The pools that they name come first, then the last to be used.
    pub(crate) fn regroup_models(&mut self) {
        (self.providers.values_mut()).for_each(|provider| provider.families.clear());
        let mut pools = self.live_pools();
        pools.sort_by_key(|(id, pool)| {
            let is_named = self.settings.pools.contains_key(id.as_str());
            std::cmp::Reverse((is_named, pool.active_at))
        });
        for id in Vec::from_iter(pools.into_iter().map(|(id, _)| id.clone())) {
            self.note_model(&id, false);
        }
    }
}

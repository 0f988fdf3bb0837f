//! The nearest right name, for error messages.

/// The candidate that `name` is most likely a misspelling of.
fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    // Edit distance alone would take `risk` for `pool.id` as soon as for `pool.risk`.
    let distance = |candidate: &&str| {
        let related = candidate.contains(&name) || name.contains(*candidate);
        (!related, strsim::damerau_levenshtein(&name, candidate))
    };
    candidates.into_iter().min_by_key(distance)
}

/// A clause to end an error message with.
pub(crate) fn did_you_mean<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> String {
    nearest(name, candidates).map_or_else(String::new, |near| format!("; did you mean `{near}`?"))
}

//! The name that was probably meant, for error messages. A wrong guess is worse than none.

use strsim::damerau_levenshtein as distance;

/// Any shorter, and a name is found inside others by chance.
const SHORTEST_FRAGMENT: usize = 3;

/// Whether `name` could be a typo of `known`. Each part of a name like `a/b` or `a.b` must be close
/// by itself, so that a long common part does not hide a different one.
pub fn is_typo(name: &str, known: &str) -> bool {
    let (name, known) = (name.to_lowercase(), known.to_lowercase());
    let [typed, right] = [&name, &known].map(|text| text.split(['/', '.']).collect::<Vec<_>>());
    let is_close = |(a, b): (&&str, &&str)| distance(a, b) <= a.len().min(b.len()) / 3;
    typed.len() == right.len() && typed.iter().zip(&right).all(is_close)
}

/// The candidate that `name` is a typo of, or else one that contains it or is contained in it.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let rank = |candidate: &'a str| {
        let known = candidate.to_lowercase();
        let overlaps = name.len().min(known.len()) >= SHORTEST_FRAGMENT
            && (known.contains(&name) || name.contains(&known));
        let typo = is_typo(&name, &known);
        (typo || overlaps).then(|| ((!typo, distance(&name, &known)), candidate))
    };
    let ranked = candidates.into_iter().filter_map(rank);
    ranked.min_by_key(|(rank, _)| *rank).map(|(_, name)| name)
}

/// A clause to end an error message with, or nothing.
pub(crate) fn did_you_mean<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> String {
    nearest(name, candidates).map_or_else(String::new, |near| format!("; did you mean `{near}`?"))
}

//! The one rule for ties between scores, which keeps learning repeatable.

/// The item with the highest value. The first of equals wins.
pub fn argmax<T>(
    items: impl IntoIterator<Item = T>,
    mut value: impl FnMut(&T) -> f64,
) -> Option<T> {
    let valued = items.into_iter().map(|item| (value(&item), item));
    valued.reduce(|best, next| if next.0 > best.0 { next } else { best }).map(|best| best.1)
}

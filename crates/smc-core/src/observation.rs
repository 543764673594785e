//! Series with and without gaps.

/// An element of a data series: an observation `Y`, or an `Option<Y>` that is `None` where it is
/// missing. A missing observation keeps its time step.
#[diagnostic::on_unimplemented(
    message = "the data holds `{Self}`, and the model observes `{Y}`",
    note = "pass a slice of `{Y}`, or of `Option<{Y}>` where some are missing"
)]
pub trait MaybeObserved<Y>: Sync {
    /// The observation, unless it is missing.
    fn observed(&self) -> Option<&Y>;
}

impl<Y: Sync> MaybeObserved<Y> for Y {
    #[inline]
    fn observed(&self) -> Option<&Y> {
        Some(self)
    }
}

impl<Y: Sync> MaybeObserved<Y> for Option<Y> {
    #[inline]
    fn observed(&self) -> Option<&Y> {
        self.as_ref()
    }
}

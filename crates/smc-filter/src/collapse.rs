//! Telling the user that a cloud, or a set of paths, has collapsed onto a few particles.

use std::fmt;

/// What a result's effective sample sizes are judged against.
///
/// It is neither serialised nor compared, since version 1 checkpoints hold results without it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Scale {
    /// The number of particles or paths, or 0 if that is unknown.
    pub draws: usize,
    pub first_step: usize,
}

impl PartialEq for Scale {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// A sentence that ends in `remedy`, if any of the effective sample `sizes` of the steps from
/// `first_step` on is too small for `draws` particles.
pub fn warnings(sizes: &[f64], first_step: usize, draws: usize, remedy: &str) -> Vec<String> {
    // The best step is a lower bound on an unknown number.
    let draws = match draws {
        0 => sizes.iter().copied().fold(20.0, f64::max),
        known => known as f64,
    };
    // A small cloud is not at fault for being small: it must have lost 95% of what it could lose.
    let floor = (1.0 + (draws - 1.0) / 20.0).min(10.0);
    let mut steps = (first_step..).zip(sizes).filter(|(_, size)| **size < floor && draws > 1.0);
    let Some((t, size)) = steps.next() else { return Vec::new() };
    let others = match steps.count() {
        0 => String::new(),
        1 => ", and 1 later step on as few".into(),
        count => format!(", and {count} later steps on as few"),
    };
    vec![format!(
        "step {t} rests on an effective {size:.1} particles{others}, so the estimates may be far \
         off; {remedy}"
    )]
}

/// Ends the printed form of a result.
pub(crate) fn write(f: &mut fmt::Formatter<'_>, sizes: &[f64], warnings: &[String]) -> fmt::Result {
    if let Some(least) = sizes.iter().copied().reduce(f64::min) {
        write!(f, "\nleast_ess: {least:.1}")?;
    }
    warnings.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
}

//! The settings that a checkpoint records.

use std::fmt::Display;

type Named = (String, String);

/// The named settings that a run must share with a checkpoint in order to resume from it. The first
/// says what kind of run it is.
#[derive(Debug, Clone)]
pub struct Settings {
    recorded: Vec<Named>,
    defaults: Vec<Named>,
}

impl Settings {
    /// The settings of a run of this `kind`.
    pub fn new(kind: &str) -> Self {
        Self { recorded: Vec::new(), defaults: Vec::new() }.with("kind of run", kind)
    }

    /// Adds one that every file of this kind has had from the first.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.recorded.push((name.into(), value.to_string()));
        self
    }

    /// Adds one that earlier files lack. They were made under its `default`.
    ///
    /// The default is not recorded, so a release that does not know the setting refuses only the
    /// files that use it.
    #[must_use]
    pub fn with_default<T: Display>(mut self, name: &str, value: T, default: T) -> Self {
        let (value, default) = (value.to_string(), default.to_string());
        let is_default = value == default;
        self.defaults.push((name.into(), default));
        if is_default { self } else { self.with(name, value) }
    }

    pub(super) fn recorded(&self) -> &[Named] {
        &self.recorded
    }

    pub(super) fn mismatch(&self, saved: &[Named]) -> Option<String> {
        let value = |list: &[Named], name: &str| {
            (list.iter().chain(&self.defaults))
                .find(|(known, _)| known == name)
                .map_or_else(|| "not set".to_string(), |(_, value)| value.clone())
        };
        self.recorded.iter().chain(saved).find_map(|(name, _)| {
            let (then, now) = (value(saved, name), value(&self.recorded, name));
            (then != now).then(|| {
                format!("it was saved with other settings: {name} was {then}, and is now {now}")
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_that_a_file_lacks_has_its_default() {
        let earlier = Settings::new("test").with("seed", 1);
        let later = |lag| earlier.clone().with_default("lag", lag, 0);
        let reason = |now: Settings, then: Settings| now.mismatch(then.recorded());
        assert_eq!(reason(later(0), earlier.clone()), None);
        assert_eq!(reason(earlier.clone(), later(0)), None);
        assert_eq!(reason(later(3), later(3)), None);
        assert!(reason(later(3), earlier.clone()).unwrap().ends_with("lag was 0, and is now 3"));
        assert!(reason(later(0), later(3)).unwrap().ends_with("lag was 3, and is now 0"));
        assert!(reason(earlier.clone(), later(3)).unwrap().ends_with("is now not set"));
    }
}

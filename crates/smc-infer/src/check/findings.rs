//! What a check has found.

use serde::{Deserialize, Serialize};
use smc_core::{Error, Result};
use std::collections::BTreeMap;
use std::fmt;

/// What a [`ModelCheck`](crate::ModelCheck) that found no fault has covered.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelReport {
    /// The model's methods that were checked.
    pub checked: Vec<String>,
    /// A sentence for each density whose normalising constant could not be checked.
    pub unchecked: Vec<String>,
}

impl ModelReport {
    /// A sentence for each entry of [`unchecked`](Self::unchecked), with what to try.
    pub fn warnings(&self) -> Vec<String> {
        let warn = |gap| format!("the check leaves out {gap}. Test it against a known value.");
        self.unchecked.iter().map(warn).collect()
    }
}

impl fmt::Display for ModelReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "no fault found in {}", self.checked.join(", "))?;
        crate::chains::write_warnings(f, &self.warnings())
    }
}

#[derive(Default)]
pub(super) struct Findings {
    /// For each method that was checked, its first fault.
    faults: BTreeMap<&'static str, Option<String>>,
    /// For each density that must be normalised, whether any case confirmed its constant.
    constants: BTreeMap<&'static str, bool>,
}

impl Findings {
    pub fn note(&mut self, method: &'static str, t: usize, fault: Option<String>) {
        let first = self.faults.entry(method).or_default();
        *first = first.take().or(fault.map(|fault| format!("at step {t}, {fault}")));
    }

    pub fn note_constant(&mut self, method: &'static str, confirmed: bool) {
        *self.constants.entry(method).or_default() |= confirmed;
    }

    pub fn has_fault(&self, method: &str) -> bool {
        self.faults.get(method).is_some_and(Option::is_some)
    }

    /// Adds a possible cause to the fault of `method`, if it has one.
    pub fn add_hint(&mut self, method: &str, hint: &str) {
        if let Some(Some(fault)) = self.faults.get_mut(method) {
            *fault = format!("{fault} (also, {hint})");
        }
    }

    /// An error with a line for each fault so far.
    pub fn verdict(&self) -> Result<()> {
        let faults: Vec<&str> = self.faults.values().flatten().map(String::as_str).collect();
        if !faults.is_empty() {
            return Err(Error::Incompatible(faults.join("\n")));
        }
        Ok(())
    }

    pub fn into_report(self) -> Result<ModelReport> {
        self.verdict()?;
        let open = self.constants.iter().filter(|(_, confirmed)| !**confirmed);
        let needs =
            "it needs coordinates, and draws that are Gaussian, discrete or one-dimensional";
        let explain = |(name, _)| format!("the normalising constant of `{name}`: {needs}");
        Ok(ModelReport {
            checked: self.faults.keys().map(|name| name.to_string()).collect(),
            unchecked: open.map(explain).collect(),
        })
    }
}

//! Priors.

mod bounds;

use bounds::Bounds;
use smc_core::distributions::Distribution;
use smc_core::{Error, Result, Stream};
use std::fmt;
use std::sync::Arc;

/// Draws that may fall outside the bounds before a prior is refused.
const ATTEMPTS: usize = 100_000;

/// Named real parameters, each with a distribution and bounds.
///
/// A distribution is that of the parameter itself, as the model receives it. Samplers move in
/// unconstrained space, by a logarithm for one bound and a logit for two, and account for the
/// Jacobian. Bounds truncate: a positive parameter with a normal distribution is half-normal.
///
/// ```
/// use smc_core::distributions::Normal;
/// use smc_infer::Prior;
///
/// let prior = Prior::new()
///     .real("mu", Normal::new(0.0, 2.0))
///     .between("rho", -1.0, 1.0, Normal::new(0.9, 0.5))
///     .positive("sigma", Normal::new(0.0, 1.0));
/// assert!(prior.draw(&mut smc_core::Stream::new(1))?[2] > 0.0);
/// assert_eq!(prior.log_density(&[0.0, 1.5, 1.0])?, f64::NEG_INFINITY);
/// # Ok::<(), smc_core::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Prior {
    parameters: Vec<Parameter>,
}

#[derive(Clone)]
struct Parameter {
    name: String,
    bounds: Bounds,
    law: Arc<dyn Law>,
    conditional: bool,
}

/// A parameter's distribution given the earlier ones, with its type erased.
trait Law: Send + Sync {
    fn log_density(&self, earlier: &[f64], value: f64) -> f64;
    fn draw(&self, earlier: &[f64], noise: &mut Stream) -> Result<f64>;
}

impl<D: Distribution<Value = f64>, G: Fn(&[f64]) -> D + Send + Sync> Law for G {
    fn log_density(&self, earlier: &[f64], value: f64) -> f64 {
        self(earlier).log_density(&value)
    }

    fn draw(&self, earlier: &[f64], noise: &mut Stream) -> Result<f64> {
        let distribution = self(earlier);
        distribution.validate()?;
        let value = distribution.draw(noise);
        noise.check().map(|()| value)
    }
}

/// A point of a prior's space, in both coordinates.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Point {
    pub position: Vec<f64>,
    pub parameters: Vec<f64>,
    /// The prior's log density in unconstrained space, so with the Jacobian.
    pub log_prior: f64,
}

impl Prior {
    /// A prior with no parameters yet. They reach the model in the order in which they are added.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a parameter without bounds.
    pub fn real<D>(self, name: &str, distribution: D) -> Self
    where
        D: Distribution<Value = f64> + Clone + Send + Sync + 'static,
    {
        self.between(name, f64::NEG_INFINITY, f64::INFINITY, distribution)
    }

    /// Adds a parameter that is above zero.
    pub fn positive<D>(self, name: &str, distribution: D) -> Self
    where
        D: Distribution<Value = f64> + Clone + Send + Sync + 'static,
    {
        self.between(name, 0.0, f64::INFINITY, distribution)
    }

    /// Adds a parameter that is strictly between `lower` and `upper`. Either may be infinite.
    pub fn between<D>(self, name: &str, lower: f64, upper: f64, distribution: D) -> Self
    where
        D: Distribution<Value = f64> + Clone + Send + Sync + 'static,
    {
        self.add(name, Bounds(lower, upper), false, move |_: &[f64]| distribution.clone())
    }

    /// Adds a parameter whose distribution depends on the ones before it. If the bounds cut that
    /// distribution, they truncate the joint prior, and so also shift the earlier parameters.
    pub fn conditional<D: Distribution<Value = f64>>(
        self,
        name: &str,
        lower: f64,
        upper: f64,
        distribution: impl Fn(&[f64]) -> D + Send + Sync + 'static,
    ) -> Self {
        self.add(name, Bounds(lower, upper), true, distribution)
    }

    fn add(
        mut self,
        name: &str,
        bounds: Bounds,
        conditional: bool,
        law: impl Law + 'static,
    ) -> Self {
        let (name, law) = (name.into(), Arc::new(law));
        self.parameters.push(Parameter { name, bounds, law, conditional });
        self
    }

    /// One draw of all the parameters.
    pub fn draw(&self, noise: &mut Stream) -> Result<Vec<f64>> {
        let mut values = Vec::with_capacity(self.dimension());
        let mut misses = vec![0; self.dimension()];
        while let Some(Parameter { name, bounds, law, conditional }) =
            self.parameters.get(values.len())
        {
            let value = (law.draw(&values, noise))
                .map_err(|error| explain(error, format_args!("in the prior of {name}")))?;
            if bounds.contain(value) {
                misses[values.len()] = 0;
                values.push(value);
                continue;
            }
            misses[values.len()] += 1;
            if misses[values.len()] == ATTEMPTS {
                return Err(Error::Incompatible(format!(
                    "the prior of {name} gave no value inside its bounds {bounds} in {ATTEMPTS} draws"
                )));
            }
            // The chance of a miss depends on the earlier values, so they are drawn again too.
            if *conditional {
                values.clear();
            }
        }
        Ok(values)
    }

    /// The sum of the distributions' log densities at `parameters`, or -∞ outside the bounds. It is
    /// not renormalised for truncation.
    pub fn log_density(&self, parameters: &[f64]) -> Result<f64> {
        let (given, wanted) = (parameters.len(), self.dimension());
        let requirement = format_args!("{wanted}, as in the prior");
        Error::require(given == wanted, "the number of parameters", given, requirement)?;
        let mut sum = 0.0;
        for (k, (parameter, value)) in self.parameters.iter().zip(parameters).enumerate() {
            let Parameter { name, bounds, law, .. } = parameter;
            Error::require(!value.is_nan(), name, value, "a number")?;
            if !bounds.contain(*value) || sum == f64::NEG_INFINITY {
                return Ok(f64::NEG_INFINITY);
            }
            let term = law.log_density(&parameters[..k], *value);
            sum += checked_log(format_args!("the log prior density at {name} = {value}"), term)?;
        }
        Ok(sum)
    }

    pub(crate) fn dimension(&self) -> usize {
        self.parameters.len()
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.parameters.iter().map(|parameter| parameter.name.clone()).collect()
    }

    pub(crate) fn validate(&self) -> Result<()> {
        for (k, Parameter { name, bounds, .. }) in self.parameters.iter().enumerate() {
            let taken = self.parameters[..k].iter().any(|earlier| earlier.name == *name)
                || crate::chains::COLUMNS.contains(&name.as_str());
            Error::require(
                !taken && !name.trim().is_empty(),
                "a parameter's name",
                format_args!("{name:?}"),
                format_args!("unique, not blank, and none of {:?}", crate::chains::COLUMNS),
            )?;
            let Bounds(lower, upper) = *bounds;
            let overflows = lower.is_finite() && upper.is_finite() && upper - lower > f64::MAX;
            Error::require(
                lower < upper && !overflows,
                format_args!("the bounds of {name}"),
                bounds,
                "increasing, and infinite or a finite distance apart",
            )?;
        }
        Ok(())
    }

    /// Completes a `point` whose position has been set.
    pub(crate) fn locate(&self, point: &mut Point) -> Result<()> {
        let mut log_jacobian = 0.0;
        for (k, parameter) in self.parameters.iter().enumerate() {
            let (value, log_derivative) = parameter.bounds.constrain(point.position[k]);
            point.parameters[k] = value;
            log_jacobian += log_derivative;
        }
        let log_density = self.log_density(&point.parameters)?;
        point.log_prior = log_density + if log_density.is_finite() { log_jacobian } else { 0.0 };
        Ok(())
    }

    /// The point of `parameters`. `name` is what to blame if the prior rules them out.
    pub(crate) fn point(&self, name: &str, parameters: Vec<f64>) -> Result<Point> {
        let mut log_prior = self.log_density(&parameters)?;
        if log_prior == f64::NEG_INFINITY {
            let requirement = "inside the bounds, with a positive prior density";
            return Err(Error::invalid(name, self.show(&parameters), requirement));
        }
        let mut position = parameters.clone();
        for (parameter, value) in self.parameters.iter().zip(&mut position) {
            *value = parameter.bounds.unconstrain(*value);
            log_prior += parameter.bounds.constrain(*value).1;
        }
        Ok(Point { position, parameters, log_prior })
    }

    pub(crate) fn draw_point(&self, noise: &mut Stream) -> Result<Point> {
        self.point("a draw from the prior", self.draw(noise)?)
    }

    /// `error`, naming the `parameters` at which it arose.
    pub(crate) fn blame(&self, error: Error, parameters: &[f64]) -> Error {
        match error {
            // These come from the settings, whatever the parameters.
            Error::TooLarge { .. } | Error::Incompatible(_) => error,
            _ if parameters.is_empty() => error,
            _ => explain(error, format_args!("at {}", self.show(parameters))),
        }
    }

    fn show(&self, parameters: &[f64]) -> String {
        let pairs = self.parameters.iter().zip(parameters);
        let pairs: Vec<_> =
            pairs.map(|(known, value)| format!("{} = {value:?}", known.name)).collect();
        pairs.join(", ")
    }

    /// The names and bounds. Checkpoints hold this text, so it must not change.
    pub(crate) fn describe(&self) -> String {
        let each = |parameter: &Parameter| format!("{} in {}", parameter.name, parameter.bounds);
        self.parameters.iter().map(each).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Debug for Prior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Prior({})", self.describe())
    }
}

/// `value`, unless it is NaN or +∞, which no log density is.
pub(crate) fn checked_log(what: impl fmt::Display, value: f64) -> Result<f64> {
    if value < f64::INFINITY {
        Ok(value)
    } else {
        Err(Error::Numerical(format!("{what} is {value}")))
    }
}

/// `error`, opening with `context`.
fn explain(mut error: Error, context: fmt::Arguments<'_>) -> Error {
    match &mut error {
        Error::InvalidParameter { name: text, .. } | Error::Io(text) => {
            text.insert_str(0, &format!("{context}: "));
            error
        }
        _ => Error::Numerical(format!("{context}: {error}")),
    }
}

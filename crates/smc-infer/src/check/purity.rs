//! Checking that a model's methods depend on their arguments and their noise alone.

use super::findings::Findings;
use super::law::Recorder;
use super::{ModelCheck, Observation, State};
use rand::Rng;
use smc_core::{Bootstrap, FeynmanKac, Result, StateSpaceModel};

/// Calls `method` twice on equal noise, and says whether all that `describe` shows of the two
/// results is equal. States and observations have no equality of their own.
fn repeats<V>(
    noise: &mut Recorder,
    method: impl Fn(&mut Recorder) -> V,
    describe: impl Fn(&V) -> Vec<f64>,
) -> Result<bool> {
    let mut copy = noise.clone();
    let (first, second) = (method(noise), method(&mut copy));
    noise.check()?;
    let bits = |value: &V| -> Vec<u64> {
        describe(value).iter().map(|x| if x.is_nan() { u64::MAX } else { x.to_bits() }).collect()
    };
    let seen = [bits(&first), bits(&second)];
    // A description that varies by itself shows an impure density, which has its own test.
    let differ = seen[0] != seen[1] && (0..16).all(|_| [bits(&first), bits(&second)] == seen);
    Ok(!differ && noise.next_u64() == copy.next_u64())
}

impl<M: StateSpaceModel> ModelCheck<M> {
    /// Notes each method that does not repeat itself, on paths of its own.
    pub(super) fn find_impurity(&self, findings: &mut Findings) -> Result<()> {
        let mut noise = Recorder::new(!self.seed);
        // Many paths, since a generator of the model's own may decide only rare events.
        for path in 0..self.draws {
            let mut previous = None;
            for t in 0..self.steps {
                let state = Bootstrap.draw(&self.model, t, previous.as_ref(), None, &mut noise);
                let impure = self.first_impure(t, previous.as_ref(), &state, &mut noise);
                // A rare path may leave the range in which the model is valid, which is no impurity.
                if impure.is_err() && path >= super::PATHS {
                    break;
                }
                if let Some(name) = impure.map_err(|error| error.at_step(t))? {
                    let fault = format!(
                        "`{name}` gave two results for the same arguments and noise, which biases \
                         every method; take all randomness from `noise`, and keep no generator or \
                         counter in the model"
                    );
                    findings.note(name, t, Some(fault));
                    return Ok(());
                }
                // What follows an impossible state need not make sense. The other checks report it.
                if self.locate.is_some_and(|locate| !locate(&state).iter().all(|x| x.is_finite())) {
                    break;
                }
                previous = Some(state);
            }
        }
        Ok(())
    }

    /// Densities come first, because they then describe the samplers' draws.
    fn first_impure(
        &self,
        t: usize,
        previous: Option<&State<M>>,
        state: &State<M>,
        noise: &mut Recorder,
    ) -> Result<Option<&'static str>> {
        let (model, [dynamics, prior]) = (&self.model, super::dynamics(t));
        let observation = self.observe.map(|observe| observe(model, t, state, noise));
        noise.check()?;
        let y = observation.as_ref();
        let density = |x: &State<M>| self.density.map(|density| density(model, t, previous, x));
        let likelihood = |x: &State<M>| y.map(|y| model.log_likelihood(t, x, y));
        let guided = self.proposal.zip(y);
        let proposed = || guided.map(|((_, density), y)| density(model, t, previous, state, y));
        let ahead = || Some(self.look_ahead?(model, t, previous?, y?));
        let densities: [(_, &dyn Fn() -> Option<f64>); 4] = [
            (prior, &|| density(state)),
            ("log_likelihood", &|| likelihood(state)),
            ("log_proposal_density", &proposed),
            ("log_look_ahead", &ahead),
        ];
        for (name, method) in densities {
            if !repeats(noise, |_| method(), |value| Vec::from_iter(*value))? {
                return Ok(Some(name));
            }
        }

        let of_state = |x: &State<M>| match self.locate {
            Some(locate) => locate(x),
            None => density(x).into_iter().chain(likelihood(x)).collect(),
        };
        if !repeats(noise, |noise| Bootstrap.draw(model, t, previous, None, noise), of_state)? {
            return Ok(Some(dynamics));
        }
        if let Some(((propose, _), y)) = guided
            && !repeats(noise, |noise| propose(model, t, previous, y, noise), of_state)?
        {
            return Ok(Some("propose"));
        }
        let of_observation = |y: &Observation<M>| vec![model.log_likelihood(t, state, y)];
        if let Some(observe) = self.observe
            && !repeats(noise, |noise| observe(model, t, state, noise), of_observation)?
        {
            return Ok(Some("draw_observation"));
        }
        Ok(None)
    }
}

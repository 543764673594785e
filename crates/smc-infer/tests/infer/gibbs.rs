use crate::*;
use smc_core::distributions::Gamma;
use smc_core::{Auxiliary, Bootstrap, Error, Guided};
use smc_infer::{Mcmc, ParticleGibbs};
use smc_models::{HiddenMarkov, NILE};

fn at_step<S>(chains: &Chains<Vec<S>>, t: usize, value: impl Fn(&S) -> f64) -> Vec<Vec<f64>> {
    let of_chain = |paths: &Vec<Vec<S>>| paths.iter().map(|path| value(&path[t])).collect();
    chains.chains.iter().map(|chain| of_chain(&chain.latents)).collect()
}

fn smoother(draws: usize) -> Mcmc {
    Mcmc::new(Prior::new()).warm_up(100).draws(draws)
}

#[test]
fn two_particles_are_exact() {
    let chains =
        smoother(30_000).run(&ParticleGibbs::new(2, |_| RANDOM_WALK, &[1.0, 2.0])).unwrap();
    assert_moments("x0", &at_step(&chains, 0, |x| *x), 0.8, 0.4f64.sqrt(), 10_000.0);
    assert_moments("x1", &at_step(&chains, 1, |x| *x), 1.4, 0.6f64.sqrt(), 10_000.0);
}

#[test]
fn every_proposal_matches_the_kalman_smoother() {
    let data = [None, Some(1.0), None, Some(3.0), Some(1.5), None];
    let exact = RANDOM_WALK.kalman_smoother(&data).unwrap();
    let with = |particles| ParticleGibbs::new(particles, |_| RANDOM_WALK, &data);
    let mcmc = smoother(5000);
    for chains in [
        mcmc.run(&with(3)),
        mcmc.run(&with(3).proposal(Guided)),
        mcmc.run(&with(3).proposal(Auxiliary(Bootstrap))),
        mcmc.run(&with(2).proposal(Auxiliary(Guided))),
        // The pinned particle is alone in its block.
        smoother(1000).run(&with(257)),
    ] {
        let chains = chains.unwrap();
        for t in 0..data.len() {
            let (mean, sd) = (exact.means[t][0], exact.covariances[t][(0, 0)].sqrt());
            assert_moments(&format!("x{t}"), &at_step(&chains, t, |x| *x), mean, sd, 1000.0);
        }
    }
}

#[test]
fn discrete_states_with_forbidden_moves_match_forward_backward() {
    let moves = [[0.6, 0.4, 0.0], [0.0, 0.7, 0.3], [0.5, 0.0, 0.5]];
    let emissions = [0.0, 1.0, 2.0].map(|mean| Normal::new(mean, 1.0)).to_vec();
    let model = HiddenMarkov::new(&[0.3, 0.3, 0.4], &moves, emissions).unwrap();
    let data = [0.2, 1.4, 0.3, 2.2];
    let exact = model.forward_backward(&data).unwrap();
    let chains = smoother(10_000).run(&ParticleGibbs::new(3, |_| &model, &data)).unwrap();
    assert!(chains.latents().all(|path| path.windows(2).all(|x| moves[x[0]][x[1]] > 0.0)));
    for (t, probabilities) in exact.probabilities.iter().enumerate() {
        let p = probabilities[1];
        let draws = at_step(&chains, t, |x| f64::from(*x == 1));
        assert_moments("state 1", &draws, p, (p * (1.0 - p)).sqrt(), 2000.0);
    }
}

#[test]
fn the_nile_posterior_is_right_and_the_first_state_mixes() {
    let method = ParticleGibbs::new(16, nile_model, &NILE);
    let chains =
        Mcmc::new(nile_prior()).chains(2).draws(8000).latents_every(4).run(&method).unwrap();
    assert_nile_posterior(&chains, 100.0);
    // Without ancestor sampling, 16 particles would hardly ever move it.
    assert!(Summary::new(&at_step(&chains, 0, |x| *x)).unwrap().effective_sample_size > 1000.0);
    assert!((0.25..0.45).contains(&chains.acceptance_rate()));
}

#[test]
fn a_conjugate_update_is_exact_alone_and_with_moves() {
    let (data, law) = ([0.5, 2.0, -1.0, 1.5], Gamma::from_rate(2.0, 2.0));
    let model = |p: &[f64]| LocalLevel { obs_var: 1.0 / p[0], ..RANDOM_WALK };
    let (mean, sd) = moments(0.0, 12.0, |x| {
        law.log_density(&x) + model(&[x]).kalman_filter(&data).unwrap().log_likelihood
    });
    for moves in [0, 1] {
        let method =
            ParticleGibbs::new(4, model, &data).moves(moves).parameter_update(|p, path, noise| {
                let squares: f64 = path.iter().zip(data).map(|(x, y)| (x - y).powi(2)).sum();
                p[0] = Gamma::from_rate(4.0, 2.0 + squares / 2.0).draw(noise);
                Ok(())
            });
        let mcmc = Mcmc::new(Prior::new().positive("precision", law)).draws(5000);
        assert_parameter(&mcmc.run(&method).unwrap(), 0, mean, sd, 3000.0);
    }
}

#[test]
fn bad_input_is_named() {
    let mcmc = Mcmc::new(nile_prior());
    let with = |particles, data| ParticleGibbs::<_, f64>::new(particles, nile_model, data);
    assert_refused(mcmc.run(&with(1, &NILE)), "at least 2");
    assert_refused(mcmc.run(&with(1 << 40, &NILE)), "too large");
    assert_refused(mcmc.run(&with(2, &[])), "time steps");
    assert_refused(mcmc.run(&with(2, &NILE).moves(0)), "no parameter update");
    assert_refused(
        mcmc.clone().draws(1 << 27).chains(1).run(&with(2, &[0.0; 10_000])),
        "too large",
    );
    let escapes = with(2, &NILE).parameter_update(|p, _, _| {
        p[0] = f64::INFINITY;
        Ok(())
    });
    assert_refused(mcmc.run(&escapes), "the result of the parameter update");
    let fails = with(2, &NILE).parameter_update(|_, _, _| Err(Error::Numerical("no draw".into())));
    assert_refused(mcmc.run(&fails), "no draw");
}

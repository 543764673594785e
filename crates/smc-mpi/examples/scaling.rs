//! How much faster is one filter on more ranks? Run it under `mpiexec`; the argument is log₂ of the
//! number of particles.

use smc_core::simulate;
use smc_filter::ParticleFilter;
use smc_models::Volatility;
use smc_mpi::World;
use std::time::Instant;

const STEPS: usize = 50;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let exponent = std::env::args().nth(1).map_or(Ok(22), |argument| argument.parse())?;
    let particles = 1usize.checked_shl(exponent).ok_or("the exponent is too large")?;
    let (world, model) = (World::join()?, Volatility::default());
    let data = simulate(&model, STEPS, 1)?.observations;
    let mut filter =
        world.start(&ParticleFilter::new(particles).ess_threshold(1.0).threads(1), &model)?;
    let (mut best, before, repeats) = (f64::INFINITY, world.bytes_sent(), 3);
    for _ in 0..repeats {
        filter.restart(0);
        let started = Instant::now();
        filter.run(&data)?;
        best = best.min(started.elapsed().as_secs_f64());
    }
    let sent = world.bytes_sent() - before;
    let sent: u64 = world.map(world.ranks(), |_| Ok(sent))?.iter().sum();
    if world.rank() == 0 {
        println!("ranks: {}", world.ranks());
        println!("log_likelihood: {}", filter.log_likelihood());
        println!("ns_per_particle_step: {:.2}", best * 1e9 / (particles * STEPS) as f64);
        println!("bytes_per_step: {}", sent / (repeats * STEPS as u64));
    }
    Ok(())
}

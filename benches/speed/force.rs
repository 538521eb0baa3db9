//! What bulk lines and the force cost, in packets of case A, and the mass-loss rates that they give.

use windlight::Impact;
use windlight::prelude::*;

use crate::Result;
use crate::cases::reference;
use crate::measure::{apart, repeat, timed};

fn blanketed(simulation: &Simulation) -> Simulation {
    simulation
        .composition(Composition::solar())
        .blanketing(true)
        .emergent_continuum(false)
        .log_packets(0)
        .quiet()
}

/// An O supergiant like that of case A.
fn o_star() -> Result<Simulation> {
    let model = Model::beta_law(Star::new(19.0.rsun(), 40_000.0.kelvin()), 2250.0.km_per_s(), 1.0);
    Ok(blanketed(&model.mass_loss_rate(1e-6.msun_per_yr()).grid(Grid::auto())?))
}

pub fn multiplier() -> Result<()> {
    let steps = || (0..20).map(|step| f64::from(step) / 19.0);
    let grid = MultiplierGrid::new(Composition::solar())
        .temperatures(steps().map(|step| (2e4 * 2.5f64.powf(step)).kelvin()))
        .densities(steps().map(|step| (1e-15 * 1e7f64.powf(step)).g_per_cm3()));
    repeat("M(t) at 20 temperatures by 20 densities, in millions of packets of A", |_| {
        Ok(timed(|| Ok(grid.run()?))?.1 * apart("A")?.rate / 1e6)
    })
}

pub fn forest() -> Result<()> {
    let simulation =
        o_star()?.populations(Populations::Nebular).window(912.0.angstrom(), 3000.0.angstrom(), 1000);
    simulation.packets(1).run()?;
    repeat("a packet from 912 to 3000 Å with the bulk lines, in packets of A", |seed| {
        let seconds =
            |packets| timed(|| Ok(simulation.packets(packets).seed(seed).run()?)).map(|timed| timed.1);
        Ok((seconds(1_000_001)? - seconds(1)?) / 1e6 * apart("A")?.rate)
    })
}

pub fn iterations() -> Result<()> {
    let simulation = o_star()?.populations(Populations::Nlte).packets(1);
    repeat("the populations of a blanketed O star, in millions of packets of A", |seed| {
        let (run, seconds) = timed(|| Ok(simulation.seed(seed).run()?))?;
        println!("{} iterations in {seconds:.0} CPU s", run.summary().floats("iterations")?[0]);
        Ok(seconds * apart("A")?.rate / 1e6)
    })
}

pub fn cells() -> Result<()> {
    let model = Simulation::read(reference("amrvac/rotating.toml")?)?.model();
    let simulation =
        blanketed(&model.grid(Grid::auto())?).populations(Populations::Nebular).force_table(true);
    repeat(
        "the radial force in a rotating 2D snapshot to a median of 5%, in millions of packets of A",
        |seed| {
            let (force, seconds) = timed(|| Ok(simulation.packets(1_000_000).seed(seed).run()?.force()?))?;
            let pairs = force.floats("g_r_error")?.into_iter().zip(force.floats("g_r")?);
            let mut errors = Vec::from_iter(pairs.map(|(error, g)| error / g.abs()));
            errors.sort_by(f64::total_cmp);
            let noise = errors[errors.len() / 2];
            println!("{:.1}% in {seconds:.0} CPU s", 100.0 * noise);
            Ok(seconds * (noise / 0.05).powi(2) * apart("A")?.rate / 1e6)
        },
    )
}

/// Two O stars, each with a terminal speed of 2.6 times its effective escape speed.
pub fn mass_loss() -> Result<()> {
    for (temperature, luminosity, mass, start) in
        [(40_000.0, 8e5, 50.0, 2e-6), (36_000.0, 1.259e5, 26.0, 1e-7)]
    {
        let radius = f64::sqrt(luminosity) * f64::powi(5772.0 / temperature, 2);
        let (gravity, eddington) = (27_420.0 * mass / (radius * radius), 2.6e-5 * luminosity / mass);
        let speed = 2.6 * (2.0 * gravity * (1.0 - eddington) * radius * 6.957e10).sqrt() / 1e5;
        let star =
            Star::new(radius.rsun(), temperature.kelvin()).log_g(gravity.log10()).on_impact(Impact::Reemit);
        let model = Model::beta_law(star, speed.km_per_s(), 1.0).mass_loss_rate(start.msun_per_yr());
        let simulation = blanketed(&model.outer_radius(30.0.rstar()).resolution([60]).grid(Grid::auto())?);
        for populations in [Populations::Nebular, Populations::Nlte] {
            let found = simulation
                .populations(populations)
                .tolerance(0.1)
                .packets(100_000)
                .driven_mass_loss_rate()?;
            let (rate, runs) = (found.rate(), found.steps().rows());
            let (log, error) = (rate.value.log10(), rate.error / rate.value * std::f64::consts::LOG10_E);
            println!(
                "{temperature} K, {speed:.0} km/s, {populations:?}: log Ṁ = {log:.2} ± {error:.2} in {runs} runs"
            );
        }
    }
    Ok(())
}

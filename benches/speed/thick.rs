//! The diffusion limit against the plain walk, in a grey atmosphere of depth 100.

use windlight::prelude::*;

use crate::Result;
use crate::measure::{repeat, timed};

const THOMSON: f64 = 6.652_458_7e-25;

/// An exponential atmosphere with a scale height of 10⁻³ R*, which leaves the star at 200 km/s.
fn grey(impact: Impact) -> Result<Simulation> {
    let (radius, height, electrons) = (1e12, 1e-3, 1e24);
    let base = 100.0 / (THOMSON * electrons * height * radius);
    let gas = move |[x, y, z]: [f64; 3]| {
        let distance = (x * x + y * y + z * z).sqrt();
        let above = (distance - 1.0) / height;
        let velocity = [x, y, z].map(|along| (200.0 * (1.0 + above) * along / distance).km_per_s());
        Gas::new((base * (-above).exp()).g_per_cm3(), 3e4.kelvin(), velocity)
    };
    let star = Star::new(radius.cm(), 3e4.kelvin()).on_impact(impact);
    let model = Model::from_fn(star, (1.0 + 14.0 * height).rstar(), gas);
    let simulation = model.symmetry(Symmetry::Spherical).resolution([400]).grid(Grid::auto())?;
    let simulation = simulation.no_atomic_data().electrons_per_gram(electrons).method(Method::Packets);
    Ok(simulation.window(500.0.angstrom(), 3000.0.angstrom(), 5).log_packets(0).quiet().threads(1))
}

/// CPU seconds per packet, without the pilot runs.
fn cost(simulation: &Simulation, packets: u64) -> Result<f64> {
    let seconds = |count: u64| Ok::<f64, crate::Error>(timed(|| Ok(simulation.packets(count).run()?))?.1);
    Ok((seconds(packets)? - seconds(1)?) / packets as f64)
}

pub fn diffusion() -> Result<()> {
    let simulation = grey(Impact::Reemit)?;
    repeat("cost per packet at a depth of 100, plain walk over diffusion", |seed| {
        let simulation = simulation.seed(seed);
        Ok(cost(&simulation.walk(Walk::Plain), 500)? / cost(&simulation, 30_000)?)
    })
}

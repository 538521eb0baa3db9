//! A flattened wind whose axis is tilted from that of its rotation. The benchmarks use this file too.

use windlight::prelude::*;

pub const INCLINATION: f64 = 60.0;
pub const OBLIQUITY: f64 = 45.0;

/// The wind with its own axis turned from +z towards +x by `tilt` degrees, as a table.
fn wind(tilt: f64) -> windlight::Result<Model> {
    let (sine, cosine) = tilt.to_radians().sin_cos();
    let gas = move |x: [f64; 3]| {
        let squared = x.iter().map(|x| x * x).sum::<f64>();
        let off_axis = 1.0 - (x[0] * sine + x[2] * cosine).powi(2) / squared;
        let density = 2e-12 * (0.1 + off_axis.powi(2)) / squared;
        Gas::new(density.g_per_cm3(), 30_000.0.kelvin(), x.map(|x| (300.0 * x).km_per_s()))
    };
    let star = Star::new(1e12.cm(), 30_000.0.kelvin());
    let model = Model::from_fn(star.clone(), 4.0.rstar(), gas);
    let model = if tilt == 0.0 {
        model.symmetry(Symmetry::Axial).resolution([40, 40])
    } else {
        model.resolution([40, 40, 80])
    };
    Ok(Model::from_frame(star, &model.table()?.frame()))
}

fn with_physics(model: &Model) -> windlight::Result<Simulation> {
    let bare = model.grid(Grid::auto())?.no_atomic_data().electrons_per_gram(5e23).quiet().log_packets(0);
    Ok(bare.line(Line::new(1500.0.angstrom(), 0.2, 1e14)).window(1492.0.angstrom(), 1508.0.angstrom(), 16))
}

/// The 2D table, seen at so many phases.
pub fn oblique(phases: u16) -> windlight::Result<Simulation> {
    Ok(with_physics(&wind(0.0)?)?.observer_phases(INCLINATION.deg(), OBLIQUITY.deg(), phases.into()))
}

/// The tilted 3D table, with a fixed observer for each phase.
pub fn tilted(phases: u16) -> windlight::Result<Simulation> {
    let azimuth = |phase: u16| (-360.0 * f64::from(phase) / f64::from(phases)).deg();
    let simulation = with_physics(&wind(OBLIQUITY)?)?;
    Ok((0..phases)
        .fold(simulation, |simulation, phase| simulation.observer(INCLINATION.deg(), azimuth(phase))))
}

//! The populations of a solved wind against those that packets find in the same gas.

use std::f64::consts::PI;
use std::fmt::Write;
use std::ops::Range;
use std::path::Path;

use super::ModelAtmosphere;
use crate::plasma::rates::edge::RADIANCE;
use crate::prelude::*;
use crate::run::Ranks;

/// The packets' wind starts at this speed in cm/s, just above that of sound, and ends at this many stellar radii.
const SONIC: f64 = 3e6;
const OUTER_RADIUS: f64 = 8.0;
/// The speeds that are compared. Below them the packets' Sobolev approximation fails. Above them the solver's continuum
/// does, which has no Doppler shift.
const COMPARED: Range<f64> = 2.5e7..1.1e8;

/// The gas from the depth point `base` outward, around a star that emits what the solver sends outward there.
fn wind_above(solved: &ModelAtmosphere, base: usize, folder: &Path) -> Model {
    let (gas, grid) = (&solved.state.structure, &solved.atoms.equations.grid);
    let mut light = String::from("frequency [Hz],F_nu\n");
    for (field, bounds) in solved.state.field.nodes[base].iter().zip(grid.bounds.windows(2)) {
        // In two streams the outward intensity is J + 2H, and it carries at least the whole flux.
        let flux = field.flux / gas.radius[base].powi(2);
        let intensity = (field.mean + 2.0 * flux).max(4.0 * flux);
        for frequency in bounds {
            writeln!(light, "{frequency:e},{:e}", PI * RADIANCE * frequency.powi(3) * intensity).unwrap();
        }
    }
    let mut rows = String::from("r [cm],rho [g/cm3],T [K],v_r [cm/s]\n");
    for depth in (0..base).rev() {
        let temperature = solved.state.layers[depth].temperature();
        writeln!(
            rows,
            "{:e},{:e},{temperature},{:e}",
            gas.radius[depth], gas.density[depth], gas.speed[depth]
        )
        .unwrap();
    }
    let [star, wind] = ["star.csv", "wind.csv"].map(|name| folder.join(name));
    std::fs::write(&star, light).and_then(|()| std::fs::write(&wind, rows)).unwrap();
    let radius = gas.radius[base].midpoint(gas.radius[base - 1]);
    let star = Star::new(radius.cm(), solved.star.temperature.kelvin()).spectrum(star);
    Model::read(star, wind).outer_radius(OUTER_RADIUS.rstar())
}

#[test]
fn both_methods_give_the_supersonic_wind_the_same_hydrogen_and_helium() {
    let star = Star::new(15.0.rsun(), 40_000.0.kelvin()).hydrostatic(3.7);
    let model = Model::beta_law(star, 2200.0.km_per_s(), 1.0).mass_loss_rate(2e-6.msun_per_yr());
    let simulation =
        model.grid(Grid::auto()).unwrap().composition(Composition::new([("H", 0.7157), ("He", 0.2843)]));
    let simulation = simulation.window(4540.0.angstrom(), 4545.0.angstrom(), 4).quiet();
    let solved = simulation.atmosphere(Ranks::ALONE).unwrap().solved.model;
    let (speeds, folder) = (&solved.state.structure.speed, tempfile::tempdir().unwrap());
    let base = speeds.partition_point(|&speed| speed > SONIC);
    let by_packets = simulation.with_model(wind_above(&solved, base, folder.path())).unwrap();
    let by_packets = by_packets.populations(Populations::Nlte).atomic_data(AtomicData::detailed());
    let levels = by_packets.level_table(true).packets(1000).run().unwrap().levels().unwrap();
    let [cells, numbers, populations] = ["cell", "level", "population"].map(|it| levels.floats(it).unwrap());
    let (ions, mut compared) = (&solved.atoms.species().ions, 0);
    for (row, name) in levels.texts("ion").unwrap().iter().enumerate() {
        let (depth, level) = (base - 1 - cells[row] as usize, numbers[row] as usize);
        if level < 4 && COMPARED.contains(&speeds[depth]) {
            let ion = ions.iter().position(|ion| ion.data.name == name.replace('_', " ")).unwrap();
            let ratio = populations[row] / solved.state.layers[depth].level(&ions[ion], ion, level).0;
            assert!((ratio - 1.0).abs() < 0.1, "{name} {level} at {:e} cm/s: {ratio}", speeds[depth]);
            compared += 1;
        }
    }
    assert!(compared >= 96, "{compared}");
}

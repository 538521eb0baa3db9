//! Rotational phases, oblique models, light curves, and the wind of a rotating star.

use windlight::prelude::*;

use crate::oblique_wind::{INCLINATION, oblique, tilted};
use crate::winds::*;

fn measured(table: &Table, name: &str) -> Vec<(f64, f64)> {
    column(table, name).into_iter().zip(column(table, &format!("{name}_error"))).collect()
}

#[test]
fn an_oblique_2d_wind_gives_at_each_phase_what_the_tilted_3d_table_gives() {
    let (flat, solid) = (oblique(6).unwrap().packets(60_000), tilted(6).unwrap().packets(60_000).seed(2));
    let (flat, solid) = (flat.run().unwrap(), solid.run().unwrap());
    let [found, expected] = [&flat, &solid].map(|run| run.observers().unwrap());
    assert_same_spectrum(&found, &expected);
    let curve = flat.light_curve().unwrap();
    let whole = |name: &str| {
        let of = |spectrum: &Spectrum| measured(&spectrum.rebin(usize::MAX).unwrap(), name)[0];
        Vec::from_iter(expected.spectra().iter().map(of))
    };
    for name in ["stokes_q", "stokes_u"] {
        assert_consistent(&measured(&found, name), &measured(&expected, name));
        assert_consistent(&measured(&curve, name), &whole(name));
    }
    let u = measured(&curve, "stokes_u");
    assert!(u[2].0.abs() > 10.0 * u[2].1 && u[2].0 * u[4].0 < 0.0, "{u:?}");
    let in_window = whole("luminosity").into_iter().map(|(value, error)| (16.0 * value, 16.0 * error));
    assert_consistent(&measured(&curve, "luminosity"), &Vec::from_iter(in_window));

    // Images keep the phases apart, and turn the line of sight itself.
    let apart = oblique(6).unwrap().packets(60_000).seed(3).images(2, 1).run().unwrap();
    assert_consistent(&measured(&apart.light_curve().unwrap(), "stokes_u"), &u);
    let dynamic = found.dynamic_spectrum(INCLINATION.deg(), LINE.angstrom()).unwrap();
    assert_eq!(column(&dynamic, "flux"), column(&flat.table("dynamic_spectrum").unwrap(), "flux"));
    assert_eq!(column(&dynamic, "phase")[16], 1.0 / 6.0);
}

#[test]
fn the_errors_of_a_light_curve_are_its_scatter_between_seeds() {
    for method in [Method::Packets, Method::Integral] {
        let simulation = oblique(3).unwrap().method(method).packets(30_000);
        let curves =
            Vec::from_iter((1..=12).map(|seed| simulation.seed(seed).run().unwrap().light_curve().unwrap()));
        for name in ["luminosity", "equivalent_width", "stokes_q", "stokes_u"] {
            // Phases 0 and 1/3 have lines of sight of their own.
            let ratio = |phase: usize| {
                let values = Vec::from_iter(curves.iter().map(|curve| measured(curve, name)[phase]));
                let mean = values.iter().map(|it| it.0).sum::<f64>() / 12.0;
                let scatter = values.iter().map(|it| (it.0 - mean).powi(2)).sum::<f64>() / 11.0;
                scatter / (values.iter().map(|it| it.1 * it.1).sum::<f64>() / 12.0)
            };
            // χ² for 22 degrees of freedom lies within these with a probability of 99.99%.
            let ratio = ratio(0).midpoint(ratio(1));
            assert!((0.22..2.65).contains(&ratio), "{method:?} {name}: {ratio}");
        }
    }
}

#[test]
fn the_wind_of_a_rotating_star_keeps_its_angular_momentum() {
    let law = beta_wind(star().rotation_speed(400.0.km_per_s()), 1000.0);
    let function = |x: [f64; 3]| {
        let r = x.iter().map(|x| x * x).sum::<f64>().sqrt();
        let speed = 100.0 + 900.0 * (1.0 - 1.0 / r);
        let density =
            1e-6 * 1.988_41e33 / 3.155_76e7 / (4e5 * std::f64::consts::PI * (RADIUS * r).powi(2) * speed);
        let around = [-x[1], x[0], 0.0].map(|x| 400.0 * x / (r * r));
        let velocity = [0, 1, 2].map(|axis| (speed * x[axis] / r + around[axis]).km_per_s());
        Gas::new(density.g_per_cm3(), 30_000.0.kelvin(), velocity)
    };
    let function =
        Model::from_fn(star(), 5.0.rstar(), function).symmetry(Symmetry::Axial).resolution([200, 10]);
    let seen = |model: &Model, seed| {
        let simulation = with_line(model, Grid::auto(), 1000.0, 2e16).observer(90.0.deg(), 0.0.deg());
        normalised(&simulation.packets(100_000).seed(seed).run().unwrap().observer(0).unwrap(), "luminosity")
    };
    let (rotating, still) = (seen(&law, 1), seen(&beta_wind(star(), 1000.0), 1));
    assert_consistent(&rotating, &seen(&function, 2));
    assert!(rotating.iter().zip(still).any(|(a, b)| (a.0 - b.0).abs() > 6.0 * a.1.hypot(b.1)));

    let oblique = with_line(&law, Grid::auto(), 1000.0, 0.0).observer_phases(60.0.deg(), 30.0.deg(), 2);
    let warnings = oblique.packets(1000).run().unwrap().warnings().join("\n");
    assert!(warnings.contains("star.rotation_speed turns the wind about the model's z axis"), "{warnings}");
    let table = Model::from_frame(star().rotation_speed(400.0.km_per_s()), &law.table().unwrap().frame());
    assert!(table.warnings().unwrap()[0].starts_with("star.rotation_speed is not used"));
}

#[test]
fn mistakes_in_phases_are_named() {
    let simulation = Simulation::example().unwrap();
    for (obliquity, phases, expected) in
        [(200.0, 4, "obliquity is 200 deg"), (10.0, 0, "phases is 0"), (10.0, u32::MAX, "the limit is 10000")]
    {
        let error = simulation.observer_phases(60.0.deg(), obliquity.deg(), phases).run().unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
}

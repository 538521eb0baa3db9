//! Peel-off, images and polarisation.

use windlight::prelude::*;

use crate::winds::*;

fn thick(speed: f64, grid: Grid) -> Simulation {
    let model = beta_wind(star().limb_darkening(0.6).on_impact(Impact::Reemit), speed);
    with_line(&model, grid, speed, 1e17 * speed).electron_scattering(true).electrons_per_gram(1e25)
}

#[test]
fn every_observer_of_a_spherical_wind_sees_the_average_and_no_polarisation() {
    let cases = [
        thick(1000.0, Grid::auto()),
        thick(30_000.0, Grid::auto()),
        thick(30_000.0, Grid::regular(100)).reemission(Reemission::Isotropic),
    ];
    for simulation in cases {
        let average = simulation.seed(2).packets(400_000).run().unwrap().spectrum();
        let run = simulation.observer(0.0.deg(), 0.0.deg()).observer(110.0.deg(), 200.0.deg()).run().unwrap();
        for seen in run.observers().unwrap().spectra() {
            assert_same_spectrum(&seen, &average);
            for name in ["stokes_q", "stokes_u"] {
                let found: Vec<(f64, f64)> =
                    column(&seen, name).into_iter().zip(column(&seen, &format!("{name}_error"))).collect();
                assert_consistent(&found, &[(0.0, 0.0); 40]);
            }
        }
    }
}

#[test]
fn peel_off_sees_the_macro_atom_spectrum_too() {
    let model = beta_wind(star(), 3000.0)
        .mass_loss_rate(3e-5.msun_per_yr())
        .temperature(15_000.0.kelvin())
        .resolution([40]);
    let simulation = model
        .grid(Grid::auto())
        .unwrap()
        .line_interaction(LineInteraction::MacroAtom)
        .quiet()
        .packets(100_000);
    let simulation = simulation.window(1000.0.angstrom(), 7000.0.angstrom(), 40).spacing(Spacing::Log);
    let seen = simulation.observer(50.0.deg(), 0.0.deg()).run().unwrap().observer(0).unwrap();
    assert_same_spectrum(&seen, &simulation.seed(2).run().unwrap().spectrum());
}

#[test]
fn peel_off_agrees_with_escapes_binned_by_direction_in_a_lopsided_wind_at_a_tenth_of_c() {
    let gas = |[x, y, z]: [f64; 3]| {
        let velocity = [7000.0 * x - 3000.0 * y, 5000.0 * y + 3000.0 * x, 3000.0 * z];
        Gas::new((1e-14 * (1.0 + 0.2 * x + 0.1 * z)).g_per_cm3(), 3e4.kelvin(), velocity.map(Units::km_per_s))
    };
    let model = Model::from_fn(star(), 4.0.rstar(), gas).resolution([16, 16, 16]);
    let simulation = with_line(&model, Grid::regular(16), 30_000.0, 1e19)
        .electron_scattering(true)
        .electrons_per_gram(2e25);
    let binned = simulation.directions(15, 20).packets(3_000_000).run().unwrap().directions().unwrap();
    // Band 11 of 15 is centred on cos i = 8/15, and sector 3 of 20 on 63°.
    let seen = simulation
        .observer((8.0f64 / 15.0).acos().rad(), 63.0.deg())
        .seed(2)
        .run()
        .unwrap()
        .observer(0)
        .unwrap();
    assert_consistent(
        &normalised(&seen, "luminosity"),
        &normalised(&binned, "luminosity")[(11 * 20 + 3) * 40..][..40],
    );
}

#[test]
fn a_thin_disc_is_polarised_along_its_axis_as_brown_and_mclean_found() {
    // n ∝ sin⁴θ/r² about an axis that the observer on +x sees at a position angle of 45°, or about z.
    let (density, electrons) = (1e-14, 4e24);
    let disc = |axis: [f64; 3]| {
        let gas = move |x: [f64; 3]| {
            let squared = x.iter().map(|x| x * x).sum::<f64>();
            let sine_squared = 1.0 - (0..3).map(|k| x[k] * axis[k]).sum::<f64>().powi(2) / squared;
            let rho = density * sine_squared.powi(2) * (1.0 - 1.0 / squared).powi(16) * 8.0 / squared;
            Gas::new(rho.g_per_cm3(), 3e4.kelvin(), [0.0.km_per_s(); 3])
        };
        let simulation = Model::from_fn(star(), 20.0.rstar(), gas)
            .resolution([60, 48, 48])
            .grid(Grid::regular(40))
            .unwrap();
        simulation
            .no_atomic_data()
            .electrons_per_gram(electrons)
            .window(1500.0.angstrom(), 1501.0.angstrom(), 1)
            .packets(1_000_000)
    };
    // P = (3/16) σ sin²i ∬ n (1 − 3μ²) √(1 − R*²/r²) dr dμ; the root is the finite star's (Cassinelli et al. 1987).
    let radii = (0..1900).map(|step| 1.005 + 0.01 * f64::from(step));
    let radial_part: f64 = radii.map(|r| (1.0 - 1.0 / (r * r)).powf(16.5) * 8.0 / (r * r) * 0.01).sum();
    let edge_on = 3.0 / 16.0 * THOMSON * electrons * density * RADIUS * radial_part * 64.0 / 105.0;
    let upright = [0.0, 45.0, 90.0]
        .iter()
        .fold(disc([0.0, 0.0, 1.0]), |simulation, angle| simulation.observer(angle.deg(), 0.0.deg()));
    let tilted = disc([0.0, -0.5f64.sqrt(), 0.5f64.sqrt()]).observer(90.0.deg(), 0.0.deg());
    for (simulation, expected) in
        [(upright, vec![[0.0, 0.0], [0.5, 0.0], [1.0, 0.0]]), (tilted, vec![[0.0, 1.0]])]
    {
        for (seen, expected) in simulation.run().unwrap().observers().unwrap().spectra().iter().zip(expected)
        {
            for (name, share) in ["stokes_q", "stokes_u"].into_iter().zip(expected) {
                let (found, error) = (only(seen, name), only(seen, &format!("{name}_error")));
                assert!(
                    (found - share * edge_on).abs() < 4.0 * error && error < 0.03 * edge_on,
                    "{name}: {found} ± {error}, not {share} × {edge_on}"
                );
            }
        }
    }
}

#[test]
fn an_image_sums_to_its_spectrum_and_shows_the_approaching_side_in_the_blue() {
    let gas = |[x, y, z]: [f64; 3]| {
        Gas::new(
            1e-14.g_per_cm3(),
            3e4.kelvin(),
            [50.0 * x - 300.0 * y, 50.0 * y + 300.0 * x, 50.0 * z].map(Units::km_per_s),
        )
    };
    let model = Model::from_fn(star(), 3.0.rstar(), gas).symmetry(Symmetry::Axial);
    let run = with_line(&model, Grid::auto(), 1000.0, 1e17)
        .observer(90.0.deg(), 0.0.deg())
        .images(12, 40)
        .packets(50_000)
        .run()
        .unwrap();
    let (image, spectrum) = (run.table("images").unwrap(), column(&run.observer(0).unwrap(), "luminosity"));
    let (pixels, x) = (column(&image, "luminosity"), column(&image, "x"));
    for (channel, whole) in pixels.chunks(144).zip(spectrum) {
        assert!((channel.iter().sum::<f64>() / whole - 1.0).abs() < 1e-12);
    }
    // Seen from +x, gas at negative y comes closer, and that is the left of the picture.
    let moment = |channel: usize| (0..144).map(|pixel| pixels[144 * channel + pixel] * x[pixel]).sum::<f64>();
    assert!(moment(13) < 0.0 && moment(26) > 0.0);
}

#[test]
fn adding_an_observer_changes_no_other_table() {
    let simulation =
        thick(1000.0, Grid::auto()).directions(2, 2).cell_table(true).log_packets(200).packets(5000);
    let one = simulation.observer(30.0.deg(), 0.0.deg());
    let (alone, with_one, with_two) = (
        simulation.run().unwrap(),
        one.run().unwrap(),
        one.observer(80.0.deg(), 9.0.deg()).images(4, 2).run().unwrap(),
    );
    assert_identical(&alone, &with_two);
    assert_eq!(
        column(&with_one.observer(0).unwrap(), "luminosity"),
        column(&with_two.observer(0).unwrap(), "luminosity")
    );
}

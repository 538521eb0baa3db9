//! Bulk lines in a wind: their forest, their force, their ions, and the mass-loss rate that they drive.

use windlight::prelude::*;

use crate::winds::*;

fn o_star(log_g: f64) -> Model {
    let star = Star::new(18.6.rsun(), 40_000.0.kelvin()).log_g(log_g);
    Model::beta_law(star, 2200.0.km_per_s(), 1.0).mass_loss_rate(3e-6.msun_per_yr()).resolution([40])
}

fn blanketed(model: &Model) -> Simulation {
    let simulation = model.grid(Grid::auto()).unwrap().composition(Composition::solar()).blanketing(true);
    simulation.emergent_continuum(false).log_packets(0).quiet()
}

/// A Kurucz list of Fe V with 1,000 lines from 1300 to 1600 Å. Every `computed`-th one has a computed level.
fn forest(computed: usize) -> String {
    let row = |line: usize| {
        let (lower, fraction) = (10_000.0 * (line % 20) as f64, (line as f64 * 0.618_033_988_75).fract());
        let (wavelength, log_gf) = (130.0 + 30.0 * fraction, -0.5 - 0.3 * (line % 11) as f64);
        let upper = (lower + 1e7 / wavelength) * if (line + 1).is_multiple_of(computed) { -1.0 } else { 1.0 };
        let (j, blank) = (if lower > 0.0 { 2.0 } else { 0.0 }, "");
        format!(
            "{wavelength:11.4}{log_gf:7.3} 26.04{lower:12.3}{j:5.1} {blank:10}{upper:12.3}  1.0 {blank:10}\n"
        )
    };
    (0..1000).map(row).collect()
}

#[test]
fn a_forest_gives_one_flux_as_bulk_lines_and_as_ordinary_ones_and_hides_its_computed_lines() {
    let scratch = tempfile::tempdir().unwrap();
    let [list, computed, ions] = ["list", "computed", "ions.csv"].map(|name| scratch.path().join(name));
    std::fs::write(&list, forest(usize::MAX)).unwrap();
    std::fs::write(&computed, forest(1)).unwrap();
    std::fs::write(&ions, "r,Fe_V\n1e12,1\n1e14,1\n").unwrap();
    let base =
        o_star(3.6).grid(Grid::auto()).unwrap().composition(Composition::new([("H", 0.99), ("Fe", 1e-3)]));
    let base = base.population_file(&ions).window(1280.0.angstrom(), 1620.0.angstrom(), 34);
    let base = base.electron_scattering(false).packets(300_000).emergent_continuum(false).quiet();
    let flux = |simulation: Simulation| normalised(&simulation.run().unwrap().spectrum(), "luminosity");
    let ordinary = flux(base.atomic_data(AtomicData::read(&list).unwrap()));
    let bulk = flux(base.blanketing(true).bulk_lines(&list).seed(2));
    let mean = |bins: &[(f64, f64)]| bins.iter().map(|bin| bin.0).sum::<f64>() / bins.len() as f64;
    println!("mean flux: {:.4} as ordinary lines, {:.4} as bulk lines", mean(&ordinary), mean(&bulk));
    assert!(mean(&ordinary) < 0.9 && (mean(&bulk) / mean(&ordinary) - 1.0).abs() < 0.02);
    assert_consistent(&bulk, &ordinary);
    assert!(mean(&flux(base.blanketing(true).bulk_lines(&computed).packets(20_000))) > 0.98);
}

#[test]
fn a_thin_shell_far_from_the_star_has_the_force_of_the_multiplier() {
    // Its speeds span too little for lines to overlap.
    let (width, spread) = (1e-3, 0.5);
    for (temperature, density) in [(30_000.0, 1e-13), (45_000.0, 1e-11)] {
        let mut table = String::from("r,rho,T,v_r\n");
        for fraction in [0.125, 0.375, 0.625, 0.875] {
            let (radius, speed) = ((30.0 + width * fraction) * RADIUS, 1e5 * (1.0 + spread * fraction));
            table += &format!("{radius:e},{density:e},{temperature},{speed:e}\n");
        }
        let scratch = tempfile::tempdir().unwrap();
        std::fs::write(scratch.path().join("shell.csv"), table).unwrap();
        let model =
            Model::read(Star::new(RADIUS.cm(), temperature.kelvin()), scratch.path().join("shell.csv"));
        let run = blanketed(&model)
            .electron_scattering(false)
            .bound_free(false)
            .free_free(false)
            .force_table(true)
            .packets(100_000)
            .run()
            .unwrap();
        let force = run.force().unwrap();
        let grid = MultiplierGrid::new(Composition::solar()).temperatures([temperature.kelvin()]);
        let grid = grid.densities([density.g_per_cm3()]);
        let opacity = only(&grid.run().unwrap().parameters(), "electron_opacity");
        let of_electrons =
            opacity * 5.670_374e-5 * f64::powi(temperature, 4) / (900.0 * 1e5 * LIGHT_KM_PER_S);
        let t = opacity * density * LIGHT_KM_PER_S * width * RADIUS / spread;
        let expected = only(&grid.depths([t]).run().unwrap().table(), "multiplier");
        let [found, error] = ["g_lines", "g_lines_error"].map(|name| only(&force, name) / of_electrons);
        println!("t = {t:.1}: M = {found:.3} ± {error:.3}, and {expected:.3} from the multiplier");
        // Superlevels give partition functions to a few per cent.
        assert!((found - expected).abs() < 4.0 * error + 0.03 * expected && error < 0.02 * found);
    }
}

#[test]
fn iron_is_ionised_as_in_an_o_star_and_its_lines_block_the_ionising_continuum() {
    let simulation = blanketed(&o_star(3.6)).populations(Populations::Nlte).tolerance(0.1).cell_table(true);
    let simulation = simulation.window(1250.0.angstrom(), 1500.0.angstrom(), 25).packets(20_000);
    let [with, without] = [true, false].map(|on| simulation.blanketing(on).run().unwrap());
    assert!(only(&with.summary(), "converged") == 1.0, "{with}");
    let fraction = |run: &Run, ion: &str| column(&run.cells().unwrap(), ion)[20];
    println!(
        "{:?}",
        ["Fe_IV", "Fe_V", "Fe_VI", "Ni_V", "O_IV", "O_V"].map(|ion| (ion, fraction(&with, ion)))
    );
    println!("N V: {}, and {} without blanketing", fraction(&with, "N_V"), fraction(&without, "N_V"));
    // The spectra of O stars of 40,000 K show Fe V and Fe VI.
    assert!(fraction(&with, "Fe_V") + fraction(&with, "Fe_VI") > 0.8 && fraction(&with, "Fe_IV") < 0.2);
    assert!(fraction(&with, "N_V") < fraction(&without, "N_V"));
    assert!(with.contributions().texts("ion").unwrap().iter().any(|ion| ion == "Fe V"));
    let again = Simulation::from_toml(with.run_file()).unwrap().populations(Populations::Lte).quiet();
    assert!(again.packets(1).run().unwrap().cells().unwrap().floats("Fe_V").is_ok());
}

#[test]
fn a_run_says_where_the_lists_end_and_what_its_spectrum_holds() {
    let warnings = |simulation: Simulation| simulation.packets(100).run().unwrap().warnings().join("\n");
    let at = |kelvin: f64| blanketed(&o_star(3.6).temperature(kelvin.kelvin()).resolution([10]));
    assert!(warnings(at(12_000.0)).contains("no Fe II"));
    let hot = warnings(at(150_000.0).force_table(true));
    assert!(hot.contains("ionised beyond the lists") && hot.contains("between computed levels"), "{hot}");
    let plain = warnings(at(35_000.0).composition(Composition::default()).window(
        400.0.angstrom(),
        500.0.angstrom(),
        5,
    ));
    assert!(
        plain.contains("lacks N, O, Ne")
            && plain.contains("below the Lyman edge")
            && !plain.contains("too little"),
        "{plain}"
    );
    let refusal = at(35_000.0).blanketing(false).bulk_lines("list").run().unwrap_err().to_string();
    assert!(refusal.contains("set physics.blanketing to true"), "{refusal}");
}

#[test]
fn one_thick_line_drives_the_mass_loss_rate_of_its_closed_form() {
    // The line sweeps the flux over v∞/c, and a photon from the limb gains less. Gravity is negligible.
    let model = Model::beta_law(star().log_g(-2.0), 300.0.km_per_s(), 1.0).base_velocity(1.0.km_per_s());
    let model = model.outer_radius(100.0.rstar()).mass_loss_rate(1e-9.msun_per_yr()).resolution([400]);
    let found = with_line(&model, Grid::auto(), 300.0, 1e24).driven_mass_loss_rate().unwrap();
    // ∫ v dv times the factor of the finite disc, (2 − x + x σ)/2 with σ = (v/r)/(dv/dr) and x = 1/r².
    let steps = (0..10_000).map(|step| 0.99 * (f64::from(step) + 0.5) / 1e4);
    let sums = steps.fold([0.0; 2], |sums, w: f64| {
        let (speed, x) = (1.0 + 299.0 * w, (1.0 - w).powi(2));
        [sums[0] + speed * (2.0 - x + x * speed / (299.0 * (1.0 - w))) / 2.0, sums[1] + speed]
    });
    let grams_per_second =
        LINE * star_luminosity(LINE, 3e4) / (1e5 * LIGHT_KM_PER_S).powi(2) * sums[0] / sums[1];
    let (rate, expected) = (found.rate(), grams_per_second * 3.155_76e7 / 1.988_41e33);
    println!("{found}, and {expected:e} is expected after {} runs", found.steps().rows());
    // Terms of order v/c and the mesh make up to 0.5%.
    assert!(
        (rate.value - expected).abs() < 4.0 * rate.error + 0.005 * expected && rate.error < 0.05 * expected
    );
    let unknown = with_line(&beta_wind(star(), 300.0), Grid::auto(), 300.0, 1e20).driven_mass_loss_rate();
    assert!(unknown.unwrap_err().to_string().contains("star.log_g"));
}

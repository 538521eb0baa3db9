//! Each warning that gives advice is provoked, and is gone once that advice is followed.

use std::f64::consts::PI;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::rc::Rc;

use tempfile::TempDir;
use toml::Value;
use windlight::prelude::*;

use crate::reference::folder;
use crate::winds::*;

/// Hα of an O supergiant. Few shells, few packets and a loose tolerance keep its runs short.
const O_STAR: &str = r#"
star = { radius = "19 Rsun", temperature = "40000 K" }
physics = { tolerance = 0.3 }
run = { packets = 2000, log_packets = 0 }
spectrum = { min = "6520 A", max = "6610 A", bins = 9, method = "packets" }
[model]
kind = "beta"
terminal_velocity = "2250 km/s"
mass_loss_rate = "5e-6 Msun/yr"
temperature = "30000 K"
resolution = [12]
"#;
const C_IV: &str = "spectrum = { min = '1530 A', max = '1565 A' }";
const ONE_LINE: &str = "physics = { atomic_data = 'none', electron_scattering = false }
    lines = [{ wavelength = '1500 A', oscillator_strength = 0.2, absorbers_per_gram = 1e16 }]
    spectrum = { min = '1484 A', max = '1516 A', bins = 16 }";
const NLTE: &str = "physics = { populations = 'nlte', line_interaction = 'source_function' }";
/// The value that takes a key out of a run file.
const LEFT_OUT: &str = "left out";
/// How the keys of the model and of the physics begin.
const SECTIONS: [&str; 5] = ["star.", "model.", "physics.", "grid.", "[composition]"];

/// A run file, and the folder of the files that it names.
#[derive(Clone)]
struct Case {
    folder: Rc<TempDir>,
    keys: toml::Table,
}

fn merge(table: &mut toml::Table, changes: toml::Table) {
    for (key, value) in changes {
        match (table.get_mut(&key), value) {
            (_, Value::String(text)) if text == LEFT_OUT => drop(table.remove(&key)),
            (Some(Value::Table(inner)), Value::Table(changes)) => merge(inner, changes),
            (_, value) => drop(table.insert(key, value)),
        }
    }
}

/// The settings that a warning spells out, like `physics.populations to "nlte"`, as TOML.
fn settings_in(warning: &str) -> String {
    let words: Vec<&str> = warning.split(' ').map(|word| word.trim_end_matches([',', ';'])).collect();
    let setting = |at: usize| match words[at..] {
        [key, ..] if !SECTIONS.iter().any(|section| key.starts_with(section)) => None,
        [key, "to", name, ..] if name.starts_with('"') => Some(format!("{key} = {name}\n")),
        [key, "to", number, unit, ..] => Some(format!("{key} = '{number} {unit}'\n")),
        [key, "out", ..] if words[at - 1] == "leave" => Some(format!("{key} = '{LEFT_OUT}'\n")),
        _ => None,
    };
    (1..words.len()).filter_map(setting).collect()
}

impl Case {
    fn o_star() -> Self {
        Self { folder: Rc::new(tempfile::tempdir().unwrap()), keys: O_STAR.parse().unwrap() }
    }

    /// The O star around the wind in a file with this text.
    fn of_table(text: &str) -> Self {
        let model = "model = { kind = 'file', path = 'wind.txt' }";
        Self::o_star().with("model = 'left out'").with(model).with_file("wind.txt", text)
    }

    fn with(&self, keys: &str) -> Self {
        let mut case = self.clone();
        merge(&mut case.keys, keys.parse().unwrap());
        case
    }

    fn with_file(&self, name: &str, text: &str) -> Self {
        fs::write(self.folder.path().join(name), text).unwrap();
        self.clone()
    }

    fn path(&self) -> PathBuf {
        let path = self.folder.path().join("run.toml");
        fs::write(&path, toml::to_string(&self.keys).unwrap()).unwrap();
        path
    }

    fn simulation(&self) -> Simulation {
        Simulation::read(self.path()).unwrap().quiet()
    }

    fn run(&self) -> Run {
        self.simulation().run().unwrap()
    }

    fn warnings(&self) -> Vec<String> {
        match self.keys.contains_key("fit") {
            true => Fitter::read(self.path()).unwrap().run().unwrap().warnings().to_vec(),
            false => self.run().warnings().to_vec(),
        }
    }

    fn refusal(&self) -> String {
        let error = match self.keys.contains_key("fit") {
            true => Fitter::read(self.path()).and_then(|fitter| fitter.run()).err(),
            false => Simulation::read(self.path()).and_then(|simulation| simulation.quiet().run()).err(),
        };
        error.unwrap().to_string()
    }

    /// Asserts a warning with these `words`, and that `remedy` removes it and brings no other advice on
    /// the model or the physics. Returns the mended case.
    #[track_caller]
    fn mend(&self, words: &str, remedy: impl FnOnce(&str) -> Self) -> Self {
        let before = self.warnings();
        let Some(warning) = before.iter().find(|warning| warning.contains(words)) else {
            panic!("none says \"{words}\": {before:#?}");
        };
        let mended = remedy(warning);
        let advice = |warning: &str| warning.rsplit(';').next().unwrap().to_owned();
        for left in mended.warnings() {
            let is_new = !before.iter().any(|old| old != warning && advice(old) == advice(&left));
            let names_key = SECTIONS.iter().any(|section| advice(&left).contains(section));
            assert!(!(left.contains(words) || is_new && names_key), "after \"{warning}\"\ncomes \"{left}\"");
        }
        mended
    }

    /// Follows the settings that the warning spells out.
    #[track_caller]
    fn follow(&self, words: &str) -> Self {
        self.mend(words, |warning| self.with(&settings_in(warning)))
    }

    /// The same, with `keys` for the `advice` that leaves a value to the user.
    #[track_caller]
    fn follow_with(&self, words: &str, advice: &str, keys: &str) -> Self {
        self.mend(words, |warning| {
            assert!(warning.contains(advice), "{warning}");
            self.with(&settings_in(warning)).with(keys)
        })
    }

    /// Follows `advice` that is about the contents of a file.
    #[track_caller]
    fn follow_in_file(&self, words: &str, advice: &str, name: &str, text: &str) {
        self.mend(words, |warning| {
            assert!(warning.contains(advice), "{warning}");
            self.with_file(name, text)
        });
    }

    /// Asserts that no warning gives advice on the model or the physics.
    #[track_caller]
    fn assert_sound(&self) {
        let warnings = self.warnings();
        let names_key = |warning: &String| SECTIONS.iter().any(|section| warning.contains(section));
        assert!(!warnings.iter().any(names_key), "{warnings:#?}");
    }
}

/// A table with a row for each of these values.
fn table(header: &str, values: impl IntoIterator<Item = f64>, row: impl Fn(f64) -> String) -> String {
    values.into_iter().map(row).fold(format!("{header}\n"), |text, row| text + &row + "\n")
}

fn log_steps(first: f64, last: f64, count: i32) -> impl Iterator<Item = f64> + Clone {
    (0..=count).map(move |step| first * (last / first).powf(f64::from(step) / f64::from(count)))
}

/// The surface flux of the O star's black body, times a `factor` that may depend on the wavelength.
fn starlight(header: &str, factor: impl Fn(f64) -> f64) -> String {
    table(header, log_steps(60.0, 1e5, 400), |at| format!("{at} {:e}", factor(at) * PI * planck(at, 4e4)))
}

/// The speed in km/s and the density of a thin, steady wind at a radius in R*.
fn steady(radius: f64) -> (f64, f64) {
    let speed = 100.0 + 1000.0 * (1.0 - 1.0 / radius).max(0.0);
    (speed, 1e-13 / (radius * radius * speed))
}

/// That wind as a table whose radii start at `first`.
fn steady_table(header: &str, first: f64) -> String {
    table(header, log_steps(first, 10.0, 30), |r| format!("{r} {} {:e} 3e4", steady(r).0, steady(r).1))
}

/// An axial wind as a table at these polar angles, whose `gas` gives ρ, v_r and v_φ at a radius.
fn polar_table(theta: &str, angles: &[f64], gas: impl Fn(f64) -> [f64; 3]) -> String {
    let header = format!("r [Rstar],{theta},rho,v_r [km/s],v_theta [km/s],v_phi [km/s],T");
    let shell = |r: f64| {
        let [density, outflow, spin] = gas(r);
        let rows = angles.iter().map(|angle| format!("{r},{angle},{density:e},{outflow},0,{spin},3e4"));
        rows.collect::<Vec<_>>().join("\n")
    };
    table(&header, log_steps(1.0, 3.0, 8), shell)
}

fn outflow(radius: f64) -> [f64; 3] {
    [steady(radius).1, steady(radius).0, 0.0]
}

fn peak(run: &Run) -> f64 {
    normalised(&run.spectrum(), "luminosity").iter().map(|bin| bin.0).fold(0.0, f64::max)
}

/// In Å, against the mean of the first and last bins. Absorption is positive.
fn equivalent_width(run: &Run) -> f64 {
    let [at, flux] = ["wavelength", "luminosity"].map(|name| column(&run.spectrum(), name));
    let continuum = flux[0].midpoint(flux[flux.len() - 1]);
    flux.iter().map(|flux| (1.0 - flux / continuum) * (at[1] - at[0])).sum()
}

#[test]
fn resonance_lines_with_lte_source_functions_become_p_cygni_lines() {
    let n_v = Case::o_star().with(
        "composition = { H = 0.73, He = 0.25, N = 7e-4 }
        model = { temperature = '40000 K', mass_loss_rate = '2e-6 Msun/yr', filling_factor = 0.05 }
        physics.line_interaction = 'source_function'
        spectrum = { min = '1226 A', max = '1256 A' }
        run.packets = 20000",
    );
    assert!(peak(&n_v.run()) > 10.0);
    assert!(peak(&n_v.follow("N V 1238.8 A scatters light").run()) < 2.0);
}

#[test]
fn a_subordinate_line_with_nebular_source_functions_loses_its_false_emission() {
    let o_v = Case::o_star().with(
        "composition = { H = 0.73, He = 0.25, O = 6e-3 }
        physics = { populations = 'nebular', line_interaction = 'source_function' }
        spectrum = { min = '1355 A', max = '1390 A' }
        run.packets = 20000",
    );
    assert!(peak(&o_v.run()) > 5.0);
    assert!(peak(&o_v.follow("O V 1371.3 A scatters light").run()) < 1.5);
}

#[test]
fn h_alpha_is_led_to_nlte_from_every_other_physics() {
    let hydrogen = Case::o_star().with("composition = { H = 1 }\nmodel.mass_loss_rate = '5e-6 Msun/yr'");
    for (populations, interaction, words) in [
        ("lte", "scatter", "own light is missing"),
        ("nebular", "macro_atom", "recombination line H I 6564.6 A"),
        ("lte", "source_function", "recombination line H I 6564.6 A"),
    ] {
        let physics =
            format!("physics = {{ populations = '{populations}', line_interaction = '{interaction}' }}");
        assert_eq!(
            hydrogen.with(&physics).follow(words).keys["physics"]["populations"].as_str(),
            Some("nlte")
        );
    }
}

#[test]
fn he_ii_4686_is_led_to_the_spectrum_of_the_star() {
    let helium = Case::o_star()
        .with("composition = { H = 0.73, He = 0.27 }\nspectrum = { min = '4650 A', max = '4725 A' }")
        .with_file("star.txt", &starlight("wavelength flux", |_| 1.0));
    helium.with(NLTE).follow_with("He II 4686 is pumped", "give star.spectrum", "star.spectrum = 'star.txt'");
}

#[test]
fn overlapping_lines_are_led_to_macro_atoms() {
    Case::o_star()
        .with(NLTE)
        .with(C_IV)
        .with("composition = { H = 0.99, C = 0.01 }")
        .follow("thick lines overlap");
}

#[test]
fn c_iv_5801_is_led_to_macro_atoms_where_its_pumping_doublet_is_thick() {
    let wind = Case::o_star().with(NLTE).with("spectrum = { min = '5740 A', max = '5880 A' }");
    let wind = wind.with("model.mass_loss_rate = '1e-5 Msun/yr'");
    wind.with("composition = { H = 0.99, C = 2.4e-3 }").follow("pumped by a thick doublet");
    assert!(!has_warning(&wind.with("composition = { H = 0.99, C = 2.4e-12 }").run(), "thick doublet"));
}

#[test]
fn the_radio_continuum_is_led_to_source_functions_and_a_wide_wind() {
    let radio = Case::o_star().with("spectrum = { min = '1 cm', max = '1.1 cm', bins = 1 }");
    let wide = "model.outer_radius = '1e5 Rstar'";
    radio.with(wide).follow("own light is missing");
    let emitting = radio.with(wide).follow("the continuum absorbs over half");
    emitting.with("model.outer_radius = 'left out'").follow_with(
        "outer half",
        "raise model.outer_radius",
        wide,
    );
}

#[test]
fn a_wolf_rayet_wind_is_led_to_macro_atoms_and_its_luminosity() {
    let luminosity = "star.luminosity = '5e5 Lsun'";
    let wind = Case::o_star().with(
        "star = { radius = '3 Rsun', temperature = '90000 K' }
        model = { mass_loss_rate = '6e-5 Msun/yr', temperature = '50000 K' }
        composition = { H = 0, He = 0.98 }
        physics.populations = 'nebular'
        spectrum = { min = '4620 A', max = '4760 A' }
        run.packets = 200",
    );
    let mended = wind.follow_with("own light is missing", "give star.luminosity", luminosity);
    assert_eq!(mended.keys["physics"]["line_interaction"].as_str(), Some("macro_atom"));
    let unknown = mended.with("star.luminosity = 'left out'");
    unknown.follow_with("may be too faint", "give star.luminosity", luminosity);
    unknown.with("star.on_impact = 'thermalise'").follow_with(
        "far too bright",
        "give star.luminosity",
        luminosity,
    );

    let continuum =
        "physics.line_interaction = 'source_function'\nspectrum = { min = '5100 A', max = '5200 A' }";
    let continuum = mended.with(continuum);
    continuum.follow("sets only the star's light");
    continuum.mend("sets only the star's light", |_| continuum.with("star.luminosity = 'left out'"));
}

#[test]
fn sound_runs_get_no_advice() {
    let star = Case::o_star();
    for keys in [
        "physics.populations = 'lte'",
        "physics.populations = 'nebular'",
        "physics = { populations = 'nebular', line_interaction = 'macro_atom' }",
        "physics.line_profile = 'doppler'",
        "star.luminosity = '8e5 Lsun'",
        // The wind hides the line that its static base would form.
        "model = { base_velocity = '0.1 km/s', resolution = [100] }
        physics = { populations = 'nebular', line_interaction = 'macro_atom' }",
    ] {
        star.with(C_IV).with(keys).assert_sound();
    }
    let emitting = star.with("physics.line_interaction = 'source_function'");
    for keys in [
        "spectrum = { min = '5100 A', max = '5200 A' }",
        "model.mass_loss_rate = '1e-7 Msun/yr'",
        "spectrum = { min = '1 mm', max = '10 cm', spacing = 'log' }\nmodel.outer_radius = '1e5 Rstar'",
    ] {
        emitting.with(keys).assert_sound();
    }
    // Far out, the continuum of the wind's base is as dilute as the star's.
    emitting
        .with(
            "model.outer_radius = '1e5 Rstar'\nphysics.populations = 'nebular'\ncomposition.metallicity = 0",
        )
        .with("spectrum = { min = '1000 A', max = '10 cm', bins = 60, spacing = 'log' }")
        .assert_sound();
    // Collisions hold the levels of a dense wind in LTE.
    let dense = table("r [Rstar],v_r [km/s],rho,T", [1.0, 1.001, 1.002], |r| {
        format!("{r},{},1e-8,4e4", 1e5 * r - 99_980.0)
    });
    Case::of_table(&dense)
        .with("physics.line_interaction = 'source_function'\nrun.packets = 100")
        .assert_sound();
}

#[test]
fn a_window_is_led_to_the_elements_of_its_lines() {
    let n_v =
        Case::o_star().with("spectrum = { min = '1226 A', max = '1256 A' }\nphysics.populations = 'nebular'");
    let n_v = n_v.with("model.mass_loss_rate = '1e-7 Msun/yr'");
    n_v.follow_with("[composition] lacks", "metallicity = 1", "composition.metallicity = 1");
    n_v.follow_with("[composition] lacks", "with 0", "composition = { H = 0.73, He = 0.25, N = 0 }");
}

#[test]
fn slow_flows_are_led_to_doppler_profiles_and_source_functions() {
    let still = table("r [Rstar],v_r,rho,T", [1.0, 2.0, 3.0], |r| format!("{r},0,1e-17,2e4"));
    let still = Case::of_table(&still);
    let broad = still.with(C_IV).follow("the wind is static");
    let turbulence = "model.turbulence = '20 km/s'";
    still.with(ONE_LINE).follow_with("the wind is static", "give model.turbulence", turbulence);
    broad
        .with(
            "physics.line_interaction = 'macro_atom'\nmodel.temperature = '40000 K'\ncomposition = { H = 1 }",
        )
        .follow("hardly faster than its lines are wide");

    let disc = polar_table("theta [deg]", &[15.0, 45.0, 75.0], |r| [1e-15, 0.0, 500.0 / r.sqrt()]);
    Case::of_table(&disc).with(ONE_LINE).follow_with("circles the star", "give model.turbulence", turbulence);
}

/// A weak wind on a hydrostatic photosphere, from 0.97 R* on.
fn atmosphere() -> Case {
    let row = |height: f64| {
        let (r, wind) = (0.97 + height, 2000.0 * (1.0 - 1.02 / (0.97 + height)));
        let speed = (10.0 * ((r - 1.025) / 0.004).exp()).min(10.0) + wind.max(0.0);
        format!("{r},{speed:e},{:e},{}", 4e-12 / (r * r * speed), 3e4 + 1e6 * (1.0 - r).max(0.0))
    };
    let heights = (0..30).map(|step| 0.002 * f64::from(step)).chain(log_steps(0.06, 9.0, 20));
    Case::of_table(&table("r [Rstar],v_r [km/s],rho,T", heights, row).replace("[Rstar]", "[19 Rsun]"))
        .with("physics.line_interaction = 'source_function'\ncomposition = { H = 1 }")
}

#[test]
fn a_model_with_its_photosphere_is_led_to_the_base_of_its_wind_or_to_its_innermost_point() {
    let line = table("wavelength flux", (6400..6700).map(f64::from), |at| {
        format!("{at} {}", 1.0 - 0.3 * (-((at - 6564.6) / 4.0).powi(2)).exp())
    });
    let (model, lines) = (atmosphere().with_file("line.txt", &line), "photosphere.spectrum = 'line.txt'");
    model.follow_with("forms in the static layers", "as photosphere.spectrum", lines);
    let local = model.with("star.photosphere = 'local'");
    let mended = local.follow_with("forms in the static layers", "as photosphere.spectrum", lines);
    assert!(!has_warning(&mended.run(), "lines are left out"));
    model.with(lines).follow("filled in or counted twice");
    model
        .with("spectrum = { min = '5100 A', max = '5200 A' }")
        .follow("cuts through the model's photosphere");

    let law = "model = { base_velocity = '0.01 km/s', beta = 3, mass_loss_rate = '1e-7 Msun/yr', resolution = [100] }";
    Case::o_star().with(law).with_file("line.txt", &line).with(lines).follow("filled in or counted twice");
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn a_fastwind_model_is_led_to_the_h_alpha_of_fastwind() {
    let folder = folder("atmospheres/fastwind_A3030");
    let start =
        Case { keys: Model::inspect(folder.join("MODEL")).unwrap().parse().unwrap(), ..Case::o_star() }
            .with("spectrum = { min = '6536 A', max = '6592 A', bins = 28 }\nrun.packets = 20000");
    let lines = format!("photosphere.spectrum = '{}'", folder.join("OUT.HALPHA_VT010").display());
    let as_read = start
        .with("star = 'left out'\ncomposition = 'left out'\nmodel.turbulence = 'left out'")
        .with("physics = { populations = 'lte', line_interaction = 'source_function' }");
    let recorded = as_read.with("star = { radius = '31.0134 Rsun', temperature = '30000 K' }");
    let advised = recorded.follow_with("forms in the static layers", "as photosphere.spectrum", &lines);
    let run = advised.run();
    // FASTWIND's own equivalent width is 2.15 Å.
    assert!((equivalent_width(&run) - 2.15).abs() < 0.15, "{}", equivalent_width(&run));
    assert!(!has_warning(&run, "photosphere"), "{run}");
}

#[test]
fn x_rays_are_led_to_inner_shells_and_to_shocks_outside_the_star() {
    let thin =
        Case::o_star().with("model.mass_loss_rate = '2e-7 Msun/yr'\ncomposition = { H = 0.99, C = 0.01 }");
    let window = thin.with("spectrum = { min = '20 A', max = '40 A' }");
    window.with("physics.populations = 'nebular'").follow("no inner shells");

    let shocks =
        "physics.xrays = { luminosity_ratio = 1e-7, temperature = '3e6 K', onset_radius = '1.5 Rstar' }";
    let shocked = window.with("composition = 'left out'").with("composition.H = 1").with(NLTE).with(shocks);
    let optical = "spectrum = { min = '5100 A', max = '5200 A' }";
    let optical = shocked.follow_with("leaves out the light of the shocks", "longer wavelengths", optical);
    let onset = |radius: f64| format!("physics.xrays.onset_radius = '{radius} Rstar'");
    optical.with(&onset(0.5)).follow_with("inside the star", "1.5 Rstar", &onset(1.5));
}

#[test]
fn hard_x_rays_escape_from_a_thin_wind_whatever_their_temperature() {
    let thin = Case::o_star().with(NLTE).with("model.mass_loss_rate = '1e-11 Msun/yr'\ncomposition.H = 1");
    let escaped = |kelvin: f64| {
        let shocks =
            format!("{{ luminosity_ratio = 1e-7, temperature = '{kelvin} K', onset_radius = '2 Rstar' }}");
        let run = thin
            .with(&format!("physics = {{ xrays = {shocks}, iteration_packets = 100000, iterations = 1 }}"))
            .run();
        only(&run.summary(), "escaped_xrays")
    };
    // At 10⁸ K a tenth of the light lies beyond 20 keV.
    let ratio = escaped(1e8) / escaped(1e7);
    assert!((ratio - 1.0).abs() < 0.02, "{ratio}");
}

#[test]
fn settings_that_a_run_overrides_are_led_to_those_that_it_uses() {
    let star = Case::o_star().with(C_IV);
    star.with("star = { on_impact = 'absorb', luminosity = '8e5 Lsun' }").follow("star.on_impact is");
    let broad = star.with("physics = { reemission = 'escape_probability', line_profile = 'doppler' }");
    broad.follow("physics.reemission has no effect");
    let emitting = "physics = { reemission = 'isotropic', line_interaction = 'source_function' }";
    star.with(emitting)
        .with("spectrum = { min = '5100 A', max = '5200 A' }")
        .follow("physics.reemission has no effect");
    // A stored run file must not turn a default into a choice.
    let stored = star.with("star.luminosity = '8e5 Lsun'\nphysics.line_profile = 'doppler'").simulation();
    Case { keys: stored.to_toml().unwrap().parse().unwrap(), ..star }.assert_sound();
}

fn hydrogen_in_nlte() -> Case {
    Case::o_star().with(NLTE).with("composition.H = 1")
}

#[test]
fn iterations_are_led_to_the_setting_that_stopped_them() {
    let wind = hydrogen_in_nlte().with("physics.tolerance = 0.1\ncomposition = { H = 0.73, He = 0.27 }");
    wind.with("physics.iterations = 1").follow_with(
        "not converged",
        "raise physics.iterations",
        "physics.iterations = 60",
    );
    let hurried = wind.with("run.time_budget_seconds = 1e-6");
    hurried.follow_with("not converged", "raise run.time_budget_seconds", "run.time_budget_seconds = 1e4");

    let checkpoint = wind.folder.path().join("checkpoint.bin");
    let resumed = |case: &Case| case.simulation().checkpoint(&checkpoint).run().unwrap();
    resumed(&hurried);
    assert!(has_warning(&resumed(&wind), "start it afresh"));
    fs::remove_file(&checkpoint).unwrap();
    assert!(!has_warning(&resumed(&wind), "not converged"));
}

#[test]
fn noisy_populations_are_led_to_more_packets() {
    let (wind, advice) =
        (hydrogen_in_nlte().with("physics.tolerance = 0.05"), "raise physics.iteration_packets");
    let more = "physics.iteration_packets = 60000";
    wind.with("physics.iteration_packets = 300").follow_with("have a noise of", advice, more);
    wind.with("physics.iteration_packets = 1").follow_with("no packet reached", advice, more);
}

#[test]
fn thermal_balance_is_led_to_the_coolant_that_it_lacks() {
    let wind = hydrogen_in_nlte().with(
        "physics = { thermal_balance = true, iterations = 1, iteration_packets = 4000, tolerance = 10 }
        composition = { H = 0.99, C = 3e-3, N = 1e-3, O = 0 }",
    );
    wind.follow_with("lacks the cooling by oxygen, so", "give O a mass fraction", "composition.O = 6e-3");
}

/// Two-level atoms of C IV and N V, in SIROCCO's format.
const ATOMS: &str = "Element 6 C 8.56 12.011\nIonV C 6 4 2 64.494 1000 10 2s\nIonV C 6 5 1 392.09 1000 10 1s2
Element 7 N 8.05 14.007\nIonV N 7 5 2 97.89 1000 10 2s\nIonV N 7 6 1 552.07 1000 10 1s2
Level 6 4 0 2 0.0\nLevel 6 4 1 4 8.265613\nLevel 6 5 0 1 0.0\nLine 6 4 1500 0.2 2 4 0.0 8.265613 0 1
Level 7 5 0 2 0.0\nLevel 7 5 1 4 10.0\nLevel 7 6 0 1 0.0\nLine 7 5 1239.842 0.15 2 4 0.0 10.0 0 1\n";

#[test]
fn atomic_data_from_a_file_are_led_to_their_elements_and_to_the_model_atoms() {
    let keys = "physics.atomic_data = 'atoms.dat'\ncomposition.C = 1\nmodel.mass_loss_rate = '1e-8 Msun/yr'";
    let carbon = Case::o_star().with_file("atoms.dat", ATOMS).with(keys);
    carbon.follow_with(
        "lines of N are not used",
        "add them to [composition]",
        "composition = { C = 0.9, N = 0.1 }",
    );
    carbon
        .with(NLTE)
        .with("physics = { iterations = 1, iteration_packets = 4000, tolerance = 10 }")
        .follow("not made for rate equations");
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn a_short_vald_list_is_led_to_the_long_format() {
    let folder = folder("linelists");
    let warnings = |name: &str| AtomicData::read(folder.join(name)).unwrap().warnings().concat();
    assert!(warnings("vald_shortlist_test.dat").contains("the long format has them"));
    assert!(!warnings("valdtest.dat").contains("statistical weights"));
}

#[test]
fn thin_hydrogen_is_led_to_its_sublevels_and_to_source_functions() {
    let thin = hydrogen_in_nlte().with("model.mass_loss_rate = '1e-13 Msun/yr'");
    let lyman = "spectrum = { min = '1200 A', max = '1230 A' }\nphysics.line_interaction = 'macro_atom'";
    thin.with(lyman).follow("two-photon continuum");
    let whole = thin.simulation().atomic_data(AtomicData::detailed()).run().unwrap();
    assert!(has_warning(&whole, "leave physics.atomic_data out") && !has_warning(&thin.run(), "sublevels"));
}

#[test]
fn a_stellar_spectrum_is_led_to_its_kind_its_unit_and_its_range() {
    let sound = starlight("wavelength F_lambda", |_| 1.0);
    let star = Case::o_star().with(C_IV).with("star.spectrum = 'star.txt'");
    let with_light = |text: &str| star.with_file("star.txt", text);
    with_light(&starlight("", |_| 1.0)).follow_in_file(
        "does not say what its light is",
        "F_lambda",
        "star.txt",
        &sound,
    );
    let eddington = starlight("wavelength flux", |_| 0.25 / PI);
    with_light(&eddington).follow_in_file(
        "times the light",
        "H_lambda",
        "star.txt",
        &eddington.replace("flux", "H_lambda"),
    );

    let scaled = with_light(&sound).with("star.luminosity = '8e6 Lsun'");
    scaled.follow("star.luminosity scales star.spectrum");
    let hard = starlight("wavelength F_lambda", |at| if at < 126.0 { 1e4 } else { 1.0 });
    let converting =
        with_light(&hard).with("physics = { populations = 'nebular', line_interaction = 'macro_atom' }");
    converting.follow_in_file("below the edge of N V", "check that the table", "star.txt", &sound);
}

#[test]
fn a_table_is_led_to_its_units_and_to_the_radius_of_its_star() {
    let header = "r [19 Rsun] v_r [km/s] rho T";
    let wind = |header: &str, first: f64| Case::of_table(&steady_table(header, first)).with(ONE_LINE);
    for (mistaken, words, advice) in [
        (header.replace("km/s", "mm/s"), "the speed is at most", "unit of velocity"),
        (header.replace("rho", "rho [1e12 g/cm3]"), "the density reaches", "unit of density"),
        (header.replace('T', "T [mK]"), "the temperature is at most", "unit of temperature"),
    ] {
        wind(&mistaken, 1.0).follow_in_file(words, advice, "wind.txt", &steady_table(header, 1.0));
    }
    wind(header, 2.0).follow_with("the space below is empty", "the star's radius", "star.radius = '38 Rsun'");
    wind(header, 0.5).follow_with("starts inside the star", "the star's radius", "star.radius = '9.5 Rsun'");
}

#[test]
fn a_table_is_led_to_say_what_its_angles_and_its_energy_are() {
    let polar = |theta: &str, angles: &[f64]| polar_table(theta, angles, outflow);
    let (whole, stated) = ([15.0, 45.0, 75.0], "theta [deg]");
    let wind = Case::of_table(&polar("theta", &whole)).with(ONE_LINE);
    wind.follow_in_file("read in degrees", stated, "wind.txt", &polar(stated, &whole));
    let wedge = Case::of_table(&polar(stated, &[7.5, 22.5, 37.5])).with(ONE_LINE);
    wedge.follow_with("the rest is empty", "set wedges", "model.wedges = 4");

    let magnetic = table("r rho m1 e b1", [1.0, 2.0, 3.0], |r| format!("{r} 1 {r} 10 1"));
    let units =
        "{ length = '19 Rsun', density = '1e-16 g/cm3', velocity = '100 km/s', temperature = '1e4 K' }";
    let magnetic = Case::of_table(&magnetic).with(ONE_LINE);
    let magnetic = magnetic.with(&format!("model = {{ adiabatic_index = 1.67, units = {units} }}"));
    magnetic.follow_with("taken to be the total energy", "set energy", "model.energy = 'total'");
}

#[test]
fn a_vtu_file_is_led_to_say_what_its_axes_are() {
    let array = |name: &str, components: usize, values: &str| {
        format!(
            "<DataArray type='Float64' Name='{name}' NumberOfComponents='{components}' format='ascii'>{values}</DataArray>"
        )
    };
    let corners = (0..9).map(|at| format!("{} {} 0 ", 1 + at % 3, f64::from(at / 3) * PI / 2.0));
    let cells =
        [("connectivity", "0 1 3 4 1 2 4 5 3 4 6 7 4 5 7 8"), ("offsets", "4 8 12 16"), ("types", "8 8 8 8")];
    let gas = [("rho", "1 1 1 1"), ("v1", "1 2 1 2"), ("v2", "0 0 0 0")];
    let file = format!(
        "<?xml version='1.0'?>\n<VTKFile type=\"UnstructuredGrid\"><UnstructuredGrid><Piece NumberOfPoints='9' \
         NumberOfCells='4'><CellData>{}</CellData><Points>{}</Points><Cells>{}</Cells></Piece></UnstructuredGrid></VTKFile>",
        gas.map(|(name, values)| array(name, 1, values)).concat(),
        array("points", 3, &corners.collect::<String>()),
        cells.map(|(name, values)| array(name, 1, values).replace("Float64", "Int32")).concat()
    );
    let units = "{ length = '19 Rsun', density = '1e-16 g/cm3', velocity = '100 km/s' }";
    let wind = Case::of_table(&file)
        .with(ONE_LINE)
        .with(&format!("model = {{ temperature = '3e4 K', units = {units} }}"));
    wind.follow_with("from their ranges", "set coordinates", "model.coordinates = 'spherical'");
}

#[test]
fn a_mass_flux_that_varies_is_led_to_the_key_that_was_mistaken() {
    let text = table("r [Rstar],v_r [km/s],T,a,b", log_steps(1.0, 10.0, 30), |r| {
        format!("{r},{},3e4,{:e},{:e}", steady(r).0, steady(r).1, steady(r).1 * r * r)
    });
    let wind = Case::of_table(&text).with(ONE_LINE).with("model.columns.rho = 'b'");
    wind.follow_with("mass flux is far from constant", "[model.columns]", "model.columns.rho = 'a'");
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_mass_flux_of_a_stretched_snapshot_is_led_to_its_stretch() {
    let folder = folder("amrvac");
    let snapshot = Case::of_table("").with(ONE_LINE).with("star.radius = '1.3914e12 cm'").with(&format!(
        "[model]\npath = '{}'\nstretch = 1\ntemperature = '40000 K'
        units = {{ length = '1.3914e12 cm', density = '2e-11 g/cm3', velocity = '23.2901686 km/s' }}",
        folder.join("rotating.dat").display()
    ));
    snapshot.follow_with("mass flux is far from constant", "model.stretch", "model.stretch = 1.042");
}

#[test]
fn a_shell_of_one_cell_is_led_to_more_cells() {
    let shell = |cells: u32| {
        let radii = (0..5 * cells).map(|cell| 1.0 + (f64::from(cell) + 0.5) / f64::from(cells));
        table("r [Rstar],rho,v_r [km/s],T", radii, |r| {
            format!("{r},{:e},{},2e4", if (3.0..4.0).contains(&r) { 1e-13 } else { 1e-21 }, 300.0 * r)
        })
    };
    Case::of_table(&shell(1)).with(ONE_LINE).follow_in_file(
        "times the cells' mass",
        "ten or more",
        "wind.txt",
        &shell(10),
    );
}

#[test]
fn rays_that_miss_a_thin_ring_are_led_to_packets() {
    let mut text = String::from("R [Rstar],z [Rstar],rho,v_R,v_z,T\n");
    for radius in [0.1, 17.5, 34.997, 35.0, 35.003, 42.0] {
        for z in [-42.0, -0.003, 0.0, 0.003, 42.0] {
            text +=
                &format!("{radius},{z},{:e},0,0,2e4\n", if (radius, z) == (35.0, 0.0) { 1e-8 } else { 0.0 });
        }
    }
    let keys = "physics = { line_interaction = 'source_function', electron_scattering = false }
        spectrum = { min = '5149 A', max = '5151 A', method = 'integral' }
        run.packets = 30000
        composition.H = 1";
    let advice = "spectrum.method to \"packets\"";
    Case::of_table(&text).with(keys).follow_with(
        "differs from its own packets",
        advice,
        "spectrum.method = 'packets'",
    );
}

#[test]
fn a_coarse_grid_is_led_to_one_that_covers_the_model() {
    let wind = Case::of_table(&polar_table("theta [deg]", &[15.0, 45.0, 75.0], outflow)).with(ONE_LINE);
    let regular = wind.with("grid.cells = 4");
    regular.follow_with("covering", "without [grid]", "grid = 'left out'");
    regular.follow_with("covering", "more cells", "grid.cells = 64");
    let clumpy = Case::o_star().with(ONE_LINE).with("model = { kind = 'clumpy', resolution = [256, 64] }");
    clumpy.with("grid.memory_gb = 1e-3").follow_with(
        "stopped refining",
        "raise grid.memory_gb",
        "grid.memory_gb = 1",
    );
    wind.with("grid.max_level = 0").with_file("wind.txt", &with_thin_cells(0.01, 8)).follow_with(
        "covering",
        "raise grid.max_level",
        "grid.max_level = 4",
    );
    wind.with_file("wind.txt", &with_thin_cells(1e-6, 8)).follow_in_file(
        "covering",
        "merge the model's thinnest cells",
        "wind.txt",
        &with_thin_cells(1e-6, 0),
    );
}

/// An axial wind with this `count` of further shells of a `width` in R*, at its base.
fn with_thin_cells(width: f64, count: u32) -> String {
    let radii = (0..=count).map(|step| 1.0 + width * f64::from(step)).chain(log_steps(1.2, 3.0, 10));
    table("r [Rstar],theta [deg],rho,v_r [km/s],v_theta,T", radii, |r| {
        [22.5, 67.5].map(|angle| format!("{r},{angle},{:e},{},0,3e4", steady(r).1, steady(r).0)).join("\n")
    })
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_rings_of_the_wolf_rayet_box_are_led_to_a_lower_tolerance() {
    let folder = folder("faults/wolf_rayet_box");
    let simulation = Simulation::read(folder.join("run.toml")).unwrap();
    assert!(simulation.warnings().concat().ends_with("lower grid.tolerance"));
    let finer = simulation.model().grid(Grid::auto().tolerance(1e-5)).unwrap();
    assert!(finer.warnings().is_empty() && finer.to_string().contains("rings"));
    // Its wind hides its static layers.
    let he_ii = simulation.quiet().window(1600.0.angstrom(), 1680.0.angstrom(), 20);
    let run = he_ii.line_interaction(LineInteraction::Scatter).packets(10).run().unwrap();
    assert!(!has_warning(&run, "static layers"), "{run}");
}

/// A fit of the radial velocity to the spectrum of `truth`, with this error in every pixel.
fn fit_of(truth: &Case, error: f64) -> Case {
    let spectrum = truth.with("run.packets = 200000").run().spectrum();
    let rows = column(&spectrum, "wavelength").into_iter().zip(normalised(&spectrum, "luminosity"));
    let rows: String = rows.map(|(at, flux)| format!("{at},{},{error}\n", flux.0)).collect();
    truth
        .with_file("observed.csv", &format!("wavelength,flux,error\n{rows}"))
        .with("fit = { observed = 'observed.csv', free = { 'fit.radial_velocity' = ['-300 km/s', '300 km/s'] } }")
        .with("run.packets = 80000")
}

#[test]
fn a_fit_is_led_to_more_packets_a_wider_wind_and_wider_bounds() {
    let fit = fit_of(&Case::o_star().with(ONE_LINE), 0.02);
    fit.with("run.packets = 400").follow_with(
        "outweighs that of the data",
        "raise run.packets",
        "run.packets = 200000",
    );
    let speed =
        |least: u32| format!("fit.free = {{ 'model.terminal_velocity' = ['{least} km/s', '3000 km/s'] }}");
    let fit = fit.with("fit.free = 'left out'");
    fit.with(&speed(1500)).follow("of its terminal velocity");
    let fit = fit.with("model.outer_radius = '10 Rstar'");
    fit.with(&speed(2600)).follow_with("at its lower bound", "beyond it", &speed(1500));
}

#[test]
fn a_fit_is_led_to_an_observer_and_to_the_lines_of_wind_and_star() {
    let axial = Case::of_table(&polar_table("theta [deg]", &[15.0, 45.0, 75.0], outflow)).with(ONE_LINE);
    let axial = fit_of(&axial, 0.05).with("run.packets = 8000");
    axial.follow_with("is not spherical", "add an observer", "observers = [{ inclination = '60 deg' }]");

    let wind = Case::o_star().with(ONE_LINE);
    let fit = fit_of(&wind, 0.05).with_file("star.txt", &starlight("wavelength F_lambda", |_| 1.0));
    let moved = "star.spectrum = 'left out'\nphotosphere.spectrum = 'star.txt'";
    fit.with("star.spectrum = 'star.txt'").follow_with(
        "divided by star.spectrum",
        "photosphere.spectrum",
        moved,
    );
    let elsewhere = ONE_LINE.replace("'1500 A'", "'150 A'");
    fit.with(&elsewhere).with("spectrum.method = 'integral'").follow_with(
        "has no lines",
        "the lines",
        ONE_LINE,
    );
}

#[test]
fn an_optical_spectrum_is_led_to_say_whether_it_is_in_air() {
    let rows = table("wavelength,flux,error", (6500..6600).map(f64::from), |at| format!("{at},1,0.01"));
    let case = Case::o_star().with_file("observed.csv", &rows);
    let observed = Observed::read(case.folder.path().join("observed.csv")).unwrap();
    assert!(observed.warnings().concat().contains("`.in_air()` or `.in_vacuum()`"));
    assert!(observed.in_air().warnings().is_empty() && observed.in_vacuum().warnings().is_empty());
}

#[test]
fn a_refusal_names_the_setting_that_is_at_fault() {
    let fit = fit_of(&Case::o_star().with(ONE_LINE), 0.05).with("fit.free = 'left out'");
    let list = fit.with("model.filling_factor = [['1.02 Rstar', 1.0], ['1.2 Rstar', 0.1]]");
    let free = |key: &str| format!("fit.free = {{ '{key}' = [0.02, 1.0] }}");
    assert!(list.with(&free("model.filling_factor")).refusal().contains("\"model.filling_factor.1.1\""));
    let fitted = Fitter::read(list.with(&free("model.filling_factor.1.1")).path()).unwrap().run().unwrap();
    assert!(fitted.run_file().contains("1.02 Rstar"));

    let blurred = fit.with(&free("model.beta")).with("fit.resolving_power = 0").refusal();
    assert!(blurred.contains("resolving_power") && !blurred.contains("model.beta"), "{blurred}");
    let line = "photosphere.lines = [{ wavelength = '6564.6 A', depth = 0.3, width = '200000 km/s' }]";
    assert!(Case::o_star().with(line).refusal().contains("below 30,000 km/s"));
}

#[test]
fn a_large_file_is_refused_by_its_size_or_its_first_bytes() {
    let folder = tempfile::tempdir().unwrap();
    for (start, bytes, words) in [
        (&b"\x1f\x8b\x08\x00"[..], 1_100_000_000, "an archive"),
        (b"[star]", 211_000_000, "a run file may have"),
    ] {
        let path = folder.path().join("large");
        fs::write(&path, start).unwrap();
        fs::File::options().write(true).open(&path).unwrap().set_len(bytes).unwrap();
        let verb = if start == b"[star]" { "run large --out out" } else { "inspect large" };
        // With so little memory, reading either file would be refused for that reason.
        let script = format!("ulimit -v 500000; '{}' {verb}", env!("CARGO_BIN_EXE_windlight"));
        let output = Command::new("sh").args(["-c", &script]).current_dir(&folder).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(said.contains(words), "{said}");
    }
}

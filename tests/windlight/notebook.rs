//! What someone in a notebook types, and what the kernel is handed to show.

use std::process::Command;

use base64::Engine;
use windlight::polars::df;
use windlight::prelude::*;

fn star() -> Star {
    Star::new(19.0.rsun(), 40_000.0.kelvin())
}

fn wind() -> Model {
    Model::beta_law(star(), 2250.0.km_per_s(), 1.0).mass_loss_rate(5e-6.msun_per_yr()).resolution([20])
}

fn simulation() -> Simulation {
    let line = Line::new(1548.204.angstrom(), 0.19, 1e17);
    wind().grid(Grid::auto()).unwrap().no_atomic_data().line(line).packets(2000).quiet()
}

/// What `cell` prints when it runs as the kernel would run it: in a process of its own, marked as
/// a notebook's. That process is this test again.
fn printed_by(cell: impl FnOnce()) -> String {
    if std::env::var_os("EVCXR_IS_RUNTIME").is_some() {
        println!();
        cell();
        std::process::exit(0);
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
    let output = command.env("EVCXR_IS_RUNTIME", "1").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Each output of one type.
fn contents<'a>(printed: &'a str, kind: &str) -> Vec<&'a str> {
    let start = format!("EVCXR_BEGIN_CONTENT {kind}\n");
    printed.split(&start).skip(1).map(|rest| rest.split("\nEVCXR_END_CONTENT").next().unwrap()).collect()
}

#[track_caller]
fn assert_says(text: &str, wanted: &[&str], unwanted: &[&str]) {
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    wanted.iter().for_each(|words| assert!(text.contains(words), "no \"{words}\" in: {text}"));
    unwanted.iter().for_each(|words| assert!(!text.contains(words), "\"{words}\" in: {text}"));
}

#[test]
fn a_setter_leaves_its_model_alone_and_is_still_a_function_of_an_owned_one() {
    let model = wind();
    let before = model.table().unwrap();
    let slower = model.beta(2.0).table().unwrap();
    assert!(slower != before && model.table().unwrap() == before);

    let setter: fn(Model, f64) -> Model = Model::beta;
    assert_eq!([3.0, 2.0].into_iter().fold(model.clone(), setter).table().unwrap(), slower);
    assert_eq!(Model::resolution(model, [7]).table().unwrap().rows(), 7);
    assert!([wind()].map(Model::scattered)[0].table().is_err());
}

#[test]
fn cards_are_in_an_astronomers_words() {
    let printed = printed_by(|| {
        wind().evcxr_display();
        simulation().atomic_data(AtomicData::builtin()).evcxr_display();
        let run = simulation().run().unwrap();
        run.evcxr_display();
        run.summary().evcxr_display();
    });
    let [model, simulation, run, summary] = contents(&printed, "text/plain")[..] else { panic!("{printed}") };
    let facts = ["Wind Ṁ 5×10⁻⁶ M☉/yr v∞ 2250 km/s", "Star radius 19 R☉ temperature 40,000 K", "8.33×10⁵ L☉"];
    assert_says(model, &facts, &[]);
    assert_says(model, &["[Plot: Density (g/cm³), Radial velocity (km/s)]"], &[]);
    assert_says(
        simulation,
        &["populations LTE", "900 to 2000 Å in 550 bins", " kB"],
        &["Lte", "bytes", "Error"],
    );
    assert_says(run, &["packets 2000", "escapes"], &["_seconds", "iteration", "absorbed in the wind"]);
    assert_says(summary, &["packets 2000", "Columns: packets, seed"], &["e-"]);
}

#[test]
fn outputs_carry_text_and_an_image_beside_the_html() {
    let printed = printed_by(|| {
        star().evcxr_display();
        df!("ion" => ["C IV"], "f" => [0.19]).unwrap().evcxr_display();
    });
    let (html, text) = (contents(&printed, "text/html"), contents(&printed, "text/plain"));
    assert!(html[0].contains("<img") && html[1].contains("<td>C IV</td><td>0.19</td>"));
    assert_says(text[1], &["ion f C IV 0.19"], &[]);
    let [image] = contents(&printed, "image/png")[..] else { panic!("only the star has a plot") };
    let bytes = base64::engine::general_purpose::STANDARD.decode(image).unwrap();
    let mut reader = png::Decoder::new(std::io::Cursor::new(bytes)).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    assert!(reader.next_frame(&mut pixels).unwrap().width > 600 && pixels.iter().any(|&index| index > 0));
}

#[test]
fn a_reversed_window_is_flagged_before_the_run() {
    let printed =
        printed_by(|| simulation().window(1575.0.angstrom(), 1520.0.angstrom(), 10).evcxr_display());
    let wanted = ["Error: the ends of `.window(…)` are 1575 A and 1520 A"];
    assert_says(contents(&printed, "text/plain")[0], &wanted, &["spectrum.min"]);
}

#[test]
fn an_error_names_the_method_in_a_notebook_and_the_key_elsewhere() {
    let (base, model) = (simulation(), wind());
    let file = base.to_toml().unwrap().replace("packets = 2000", "packets = 0");
    let of_model = |model: Model| model.table().unwrap_err();
    let of_run = |simulation: Simulation| simulation.run().unwrap_err();
    let cases = [
        (of_model(model.beta(-1.0)), "[model] beta is -1", "`.beta(…)` is -1"),
        (of_model(Model::homologous(star(), 9.0.km_per_s())), "\"1e-6 Msun/yr\"", "`1e-6.msun_per_yr()`"),
        (of_model(model.stretch(2.0)), "kind = \"beta\"", "to `Model::beta_law`, only to `Model::read`"),
        (of_model(model.outer_radius(2.0.rstar() + 1.0.rsun())), "adding Rstar", "`.outer_radius(…)` is NaN"),
        (of_model(Model::clumpy(star().limb_darkening(2.0), 1)), "[star] limb", "`.limb_darkening(…)` is 2"),
        (of_model(Model::read(star(), "run.seed")), "run.seed: cannot", "run.seed: cannot"),
        (
            model.grid(Grid::auto().tolerance(0.0)).unwrap_err(),
            "grid.tolerance",
            "grid's `.tolerance(…)` is 0",
        ),
        (of_run(base.packets(0)), "run.packets is 0", "`.packets(…)` is 0"),
        (of_run(base.damping(2.0)), "[physics]: damping", "`.damping(…)` is 2"),
        (of_run(base.images(8, 1)), "[[observers]]", "add one with `.observer(…)`"),
        (Simulation::from_toml(&file).unwrap_err(), "run.packets is 0", "run.packets is 0"),
    ];
    let printed = printed_by(|| cases.iter().for_each(|case| println!("error: {}", case.0)));
    let in_notebook: Vec<_> = printed.lines().filter(|line| line.starts_with("error: ")).collect();
    assert_eq!(in_notebook.len(), cases.len());
    for ((error, key, method), in_notebook) in cases.iter().zip(in_notebook) {
        assert_says(&error.to_string(), &[key], &[]);
        assert_says(in_notebook, &[method], &["["]);
    }
}

#[test]
fn a_sweep_draws_one_spectrum_for_each_value() {
    let vary =
        |base: &Simulation, rate: f64| base.with_model(base.model().mass_loss_rate(rate.msun_per_yr()));
    let sweep = simulation().sweep("Ṁ", [1e-7, 2.5e-6, 2.5e-6], vary).unwrap();
    let svg = sweep.with_unit("Ṁ", "solMass / yr").unwrap().plot().svg().unwrap();
    assert_says(&svg, &["Ṁ = 10⁻⁷ M☉/yr", "Vacuum wavelength"], &[]);
    assert_eq!(svg.matches("Ṁ = 2.5×10⁻⁶ M☉/yr").count(), 2);
}

#[test]
fn a_legend_names_lines_by_their_wavelengths() {
    let events = df!("line" => [206, 207], "line_wavelength" => [1548.204, 1550.781], "tau" => [2.0, 1.0]);
    let svg = Plot::of_frame(&events.unwrap(), "tau", "tau", Some("line")).unwrap().svg().unwrap();
    assert_says(&svg, &["1548.2 Å", "1550.78 Å"], &["line = "]);
}

#[test]
fn the_warnings_of_a_run_name_methods_and_leave_the_names_of_files_alone() {
    let printed = printed_by(|| {
        let folder = tempfile::tempdir().unwrap();
        // This name holds a key of the run file.
        let table = folder.path().join("ions for run.seed 1.csv");
        std::fs::write(&table, "r,C_IV,Fe_V\n1e12,0.1,1\n1e15,0.1,1\n").unwrap();
        let star = star().luminosity(1e6.lsun());
        let model = Model::beta_law(star, 2250.0.km_per_s(), 1.0).mass_loss_rate(1e-4.msun_per_yr());
        let simulation = model.resolution([8]).grid(Grid::auto()).unwrap().population_file(table);
        let solved = simulation.populations(Populations::Nlte).thermal_balance(true).iterations(1);
        let solved = solved.line_interaction(LineInteraction::SourceFunction).iteration_packets(500);
        let run = solved.window(1230.0.angstrom(), 1250.0.angstrom(), 2).packets(100).quiet().run().unwrap();
        println!("{}", run.warnings().join("\n"));
        run.evcxr_display();
    });
    let keys = ["[composition] lacks", "thermal_balance lacks", "star.luminosity sets", "physics.iterations"];
    assert_says(&printed, &keys, &[]);
    let methods = [
        "`.composition(…)` lacks; give it `Composition::solar()`",
        "`.thermal_balance(…)` lacks the cooling",
        "`.luminosity(…)` sets only the star's light: with `LineInteraction::SourceFunction`",
        "raise `.iterations(…)` or `.iteration_packets(…)`",
        "ions for run.seed 1.csv: these columns",
    ];
    assert_says(contents(&printed, "text/plain")[0], &methods, &keys);
}

fn hydrogen_and_helium() -> Simulation {
    let simulation = wind().grid(Grid::auto()).unwrap().composition(Composition::metallicity(0.0));
    simulation.populations(Populations::Nebular).line_interaction(LineInteraction::SourceFunction).quiet()
}

#[test]
fn a_window_in_microns_is_drawn_in_them_with_its_lines_named() {
    let simulation = hydrogen_and_helium().window(3.98.micron(), 4.12.micron(), 30).packets(4000);
    let run = simulation.run().unwrap();
    for plot in [run.plot(), run.spectrum().normalise().unwrap().plot(), run.contributions().plot()] {
        assert_says(
            &plot.svg().unwrap(),
            &["Vacuum wavelength (µm)", "> 4.10 <", "Brα"],
            &["wavelength (Å)"],
        );
    }
}

#[test]
fn a_wide_window_is_logarithmic_and_also_drawn_over_the_star() {
    let drawn = |max: windlight::Length| {
        let simulation = simulation().window(1500.0.angstrom(), max, 20).spacing(Spacing::Log);
        simulation.run().unwrap().plot().svg().unwrap()
    };
    assert_says(&drawn(100.0.micron()), &["> 10³⁰ <", "Over the star"], &[]);
    assert_says(&drawn(1600.0.angstrom()), &["(10³⁶ erg/(s Å))"], &["Over the star"]);
}

#[test]
fn a_line_map_holds_the_light_that_is_born_in_the_line() {
    let (min, max) = (6520.8.angstrom(), 6608.4.angstrom());
    let simulation = hydrogen_and_helium().window(min, max, 10).method(Method::Packets);
    let run = simulation.packets(20_000).log_packets(20_000).run().unwrap();
    let map = run.interactions().line_map(min, max).unwrap();
    let mapped: f64 = map.floats("energy").unwrap().iter().sum();
    let parts = run.contributions();
    let rows = parts.texts("interaction").unwrap().into_iter().zip(parts.floats("luminosity").unwrap());
    let from_lines: f64 = rows.filter(|row| row.0 == "line").map(|row| 8.76 * row.1).sum();
    // The map also has the line light that electrons scatter, at a Thomson depth of a few tenths.
    assert!((1.0..1.5).contains(&(mapped / from_lines)), "{mapped} {from_lines}");
    assert_says(&map.plot().svg().unwrap(), &["per R*³"], &["Too few"]);
}

#[test]
fn the_speed_at_the_edge_of_a_wind_is_not_called_its_terminal_velocity() {
    let printed = printed_by(|| {
        let clumpy = Model::clumpy(star(), 1).terminal_velocity(1900.0.km_per_s()).resolution([32, 8]);
        clumpy.evcxr_display();
        clumpy.laterally_averaged().unwrap().evcxr_display();
    });
    let [law, table] = contents(&printed, "text/plain")[..] else { panic!("{printed}") };
    assert_says(law, &["v∞ 1900 km/s", "km/s on average"], &[]);
    assert_says(table, &["km/s on average"], &["v∞"]);
    for card in [law, table] {
        let speed: f64 = card.split("3 R*, at ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
        // The β law has 1273 km/s there, and waves lie on top of it.
        assert!((speed / 1273.0 - 1.0).abs() < 0.2, "{speed}");
    }
}

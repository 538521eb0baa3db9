use base64::Engine;

use super::notation::Extent;
use super::polarisation::Polarisation;
use super::*;
use crate::results::{Image, Interactions, Run, Spectrum, synthetic};
use crate::tables::Table;

const SCRIPT: &str = "<script>alert(\"1\")</script>\u{1}&\nEVCXR_END_CONTENT\n";

fn texts(svg: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    assert!(!document.descendants().any(|node| node.has_tag_name("script")));
    let texts = document.descendants().filter(|node| node.has_tag_name("text"));
    texts.map(|node| node.text().unwrap().trim().to_string()).collect()
}

#[test]
fn a_script_in_a_name_stays_text() {
    let table = Table::new(SCRIPT).float(SCRIPT, SCRIPT, vec![1.0, 2.0]).text("group", vec![SCRIPT; 2]);
    let plot = Plot::of_table(&table, SCRIPT, SCRIPT, Some("group")).unwrap().title(SCRIPT);
    let shown = texts(&plot.svg().unwrap());
    assert_eq!(shown.iter().filter(|text| text.starts_with("<script>alert")).count(), 4);
    for card in [plot.card(), table.card(), table.slice(0, 1).card(), synthetic::run("", false).card()] {
        let html = card.html();
        assert!(html.contains("&#60;script&#62;") && !html.contains("<script") && !html.contains('\n'));
        let printed = card.for_kernel();
        let markers = |marker: &str| printed.lines().filter(|line| line.starts_with(marker)).count();
        assert_eq!(markers("EVCXR_BEGIN_CONTENT"), markers("EVCXR_END_CONTENT"));
    }
}

#[test]
fn any_numbers_give_a_valid_picture() {
    let awkward: [&[f64]; 8] = [
        &[],
        &[0.0],
        &[3.0, 3.0, 3.0],
        &[f64::NAN, f64::NAN],
        &[f64::INFINITY, -1.0, 1.0, f64::NAN, 2.0],
        &[f64::MIN, f64::MAX, 9e299, -9e299],
        &[5e-324, 1e-320, 0.0],
        &[1e35, 1e35 * (1.0 + 1e-15)],
    ];
    for (x, y) in awkward.into_iter().flat_map(|x| awkward.map(|y| (x, y))) {
        let ink = Ink::nth(0);
        let series =
            Panel::new("x", "y").line("a", x, y, ink).markers("", x, y, ink).step_errors("", x, y, y, ink);
        let series = series.stack(x, &[("b".into(), y.into(), ink)]).note(1.0, 1.0, "c");
        let map = Panel::new("x", "y").equal_axes().map(Map::new("z", x.into(), y.into(), y.into()));
        let plot = Plot::new("", vec![series.clone(), series.log_x().log_y(), map]).size(0, 0);
        let svg = plot.svg().unwrap();
        assert!(texts(&svg).iter().all(|text| !text.contains("NaN") && !text.contains("inf")), "{x:?} {y:?}");
        if x == y {
            assert!(plot.png().unwrap().starts_with(b"\x89PNG"));
        }
    }
}

#[test]
fn an_empty_result_says_that_there_is_nothing_to_draw() {
    let plots = ["spectrum", "observers", "images", "contributions", "cells", "other"]
        .map(|name| Table::new(name).plot());
    for plot in plots.into_iter().chain([Interactions::new(synthetic::log(&[])).plot()]) {
        assert!(texts(&plot.svg().unwrap())[0].starts_with("Nothing to draw"));
    }
}

#[test]
fn a_long_spectrum_gives_a_small_picture() {
    let html = synthetic::spectrum(50_000, |at| 1.0 + 0.1 * (1e4 * at).sin()).plot().card().html();
    assert!(html.len() < 120_000, "{}", html.len());
    let encoded = html.split("base64,").nth(1).unwrap().split('"').next().unwrap();
    let svg = base64::engine::general_purpose::STANDARD.decode(encoded).unwrap();
    assert!(texts(std::str::from_utf8(&svg).unwrap()).contains(&"Luminosity (10³⁵ erg/(s Å))".into()));
}

#[test]
fn a_flux_is_called_one_and_shares_no_axis_with_another_unit() {
    let flux = synthetic::spectrum(10, |_| 1.0).at_parsecs(400.0).unwrap();
    let janskys = flux.in_janskys().unwrap();
    assert!(texts(&janskys.plot().svg().unwrap()).contains(&"Flux density (Jy)".into()));
    assert!(Plot::of_spectra(&[("a", flux), ("b", janskys)]).unwrap_err().to_string().contains("other axes"));
}

#[test]
fn polarisation_is_binned_until_it_stands_out_of_its_noise() {
    let shown = |level: f64| {
        let scatter = (0..128).map(|bin| level + if bin % 2 == 0 { 1e-3 } else { -1e-3 }).collect();
        let table = Table::clone(&synthetic::spectrum(128, |_| 1.0)).float("stokes_q", "", scatter);
        let table = table.float("stokes_q_error", "", vec![1e-3; 128]).float("stokes_u", "", vec![0.0; 128]);
        let spectrum = Spectrum::from_table(table.float("stokes_u_error", "", vec![1e-3; 128]));
        let bins = match Polarisation::of(&spectrum, "stokes_q") {
            Polarisation::Resolved(binned) => binned.rows(),
            _ => 0,
        };
        let mut words = texts(&spectrum.plot().svg().unwrap());
        words.retain(|text| text.contains("/I"));
        (bins, words.concat())
    };
    assert_eq!(shown(0.0), (0, "".into()));
    assert_eq!(shown(6e-4), (0, "Mean Q/I = 0.0600 ± 0.0088 %".into()));
    assert_eq!(shown(1.7e-3), (32, "Q/I (%)".into()));
    assert_eq!(shown(5e-3), (128, "Q/I (%)".into()));
}

#[test]
fn a_log_is_mapped_only_if_it_depends_on_latitude() {
    let panels = |flattening: f64| {
        let event = |index: u32| {
            let z = flattening * (f64::from(index) / 500.0 - 0.999);
            (u64::from(index), "line", [2.0 * (1.0 - z * z).sqrt(), 0.0, 2.0 * z], 1550.0)
        };
        Interactions::new(synthetic::log(&Vec::from_iter((0..1000).map(event)))).plot().panels.len()
    };
    assert_eq!((panels(1.0), panels(0.5)), (1, 2));
}

#[test]
fn only_an_image_that_is_not_round_is_also_drawn_over_its_radial_mean() {
    let panels = |arms: f64| {
        let light = |x: f64, y: f64, _| 1e5 * (1.0 + arms * (2.0 * y.atan2(x)).cos()) / x.hypot(y).powi(4);
        Image::of_observer(&synthetic::images(32, &[1540.0, 1560.0], light), 1).unwrap().plot().panels.len()
    };
    assert_eq!((panels(0.0), panels(0.5)), (1, 2));
}

#[test]
fn each_element_has_a_panel_that_keeps_its_trace_ions() {
    let falling = |first: f64| vec![first, 0.5 * first, 0.2 * first];
    let mut table = Table::new("cells").float("radius", "", vec![1.0, 2.0, 3.0]);
    for column in ["electron_density", "mean_intensity", "C_IV"] {
        table = table.float(column, "", falling(1e-5));
    }
    for (column, value) in
        [("temperature", 3e4), ("radiation_temperature", 4e4), ("C_III", 1e-12), ("C_V", 1.0), ("H_II", 1.0)]
    {
        table = table.float(column, "", vec![value; 3]);
    }
    let plot = table.plot();
    let words = texts(&plot.svg().unwrap());
    let has = |text: &str| words.iter().any(|word| word == text);
    assert!(has("Ion fractions of C") && has("IV") && has("V") && !has("III"), "{words:?}");
    assert!(plot.panels.len() == 3 && words[0].contains("gas at 30,000 K"), "{words:?}");
}

/// The dots of each series in a picture, in its pixels.
fn dots(plot: &Plot) -> Vec<Vec<[f64; 2]>> {
    let svg = plot.svg().unwrap();
    let document = roxmltree::Document::parse(&svg).unwrap();
    let dot = |dot: &str| {
        let (x, y) = dot.trim_end_matches("h0").split_once(' ').unwrap();
        [x, y].map(|number| number.parse().unwrap())
    };
    let paths = document.descendants().filter_map(|node| node.attribute("d"));
    paths.map(|path| path.split('M').skip(1).map(dot).collect()).collect()
}

fn words(plot: &Plot) -> String {
    texts(&plot.svg().unwrap()).join("|")
}

#[test]
fn a_thinned_cloud_keeps_its_density_in_every_series() {
    // Seven rows in ten lie in the first tenth of x, and the second series has a ninth of the first's rows.
    let even = |row: usize, step: f64| (row as f64 * step).fract();
    let x = |row: usize| if row % 10 < 7 { even(row, 0.7548777) } else { 1.0 + 9.0 * even(row, 0.7548777) };
    let rows = || 0..60_000;
    let table = Table::new("cloud").float("x", "", rows().map(x).collect());
    let table = table.float("y", "", rows().map(|row| even(row, 0.5698403)).collect());
    let table = table.text("group", rows().map(|row| if row < 54_000 { "a" } else { "b" }).collect());
    let plot = Plot::of_table(&table, "x", "y", Some("group")).unwrap().scatter();
    let series = dots(&plot);
    let Extent { low, high } = Extent::of(series[0].iter().map(|dot| dot[0])).unwrap();
    let inner = series[0].iter().filter(|dot| dot[0] < low + 0.1 * (high - low)).count();
    assert!((inner as f64 / series[0].len() as f64 - 0.7).abs() < 0.02, "{inner}");
    assert_eq!((series[0].len(), series[1].len()), (5400, 600));
    assert!(words(&plot).contains("1 in 10 points is drawn"));
}

#[test]
fn a_loop_is_drawn_in_the_order_of_its_rows() {
    let phases = || (0..12).map(|row| f64::from(30 * row).to_radians());
    let table = Table::new("loop").float("q", "", phases().map(f64::cos).collect());
    let plot =
        Plot::of_table(&table.float("u", "", phases().map(f64::sin).collect()), "q", "u", None).unwrap();
    let falls = dots(&plot)[0].windows(2).map(|pair| pair[1][0] < pair[0][0]).collect::<Vec<_>>();
    assert_eq!(falls, [[true; 6].as_slice(), &[false; 5]].concat());
}

#[test]
fn a_range_reaches_every_panel_with_that_axis_and_no_other() {
    let view = Panel::new("", "").equal_axes().map(Map::new("", vec![0.0, 1.0], vec![0.0, 1.0], vec![1.0]));
    let other = Panel::new("Step", "Wavelength").apart().line("", &[0.0, 1.0], &[0.0, 1.0], Ink::BLACK);
    let plot = Plot::new("", vec![view.clone(), view, other]).x_range(100.0, 200.0).y_range(700.0, 800.0);
    let ticks = texts(&plot.svg().unwrap());
    assert_eq!(["200", "800"].map(|end| ticks.iter().filter(|tick| *tick == end).count()), [2, 2]);
}

#[test]
fn panels_are_selected_by_whole_words() {
    let plot = Plot::new("", ["He I", "He II", "Temperature (K)"].map(|name| Panel::new("", name)).into());
    assert_eq!(plot.clone().select(&["Temperature", "He I"]).unwrap().in_words(), "Temperature (K), He I");
    assert!(plot.select(&["H"]).unwrap_err().to_string().contains("the panels are: He I, He II"));
}

#[test]
fn noise_in_the_radiation_temperature_is_not_drawn_as_structure() {
    let drawn = |slope: f64, has_errors: bool| {
        let cells = || (0..2000).map(f64::from);
        let radius = |cell: f64| 1.0 + (cell / 100.0).floor();
        let temperature = |cell: f64| 4e4 + slope * radius(cell) + 4e3 * (cell * cell).sin();
        let mut table = Table::new("cells").float("radius", "", cells().map(radius).collect());
        table = table.float("radiation_temperature", "K", cells().map(temperature).collect());
        for (column, value) in [
            ("electron_density", 1e9),
            ("temperature", 3e4),
            ("mean_intensity", 1.0),
            ("mean_intensity_error", 0.1),
        ] {
            table = table.float(column, "", vec![value; 2000]);
        }
        for column in ["volume", "mass", "v_x", "v_y", "v_z", "source_row", "dilution_error"] {
            table = table.float(column, "", cells().collect());
        }
        if has_errors {
            table = table.float("radiation_temperature_error", "K", vec![2830.0; 2000]);
        }
        let plot = table.plot();
        (plot.panels.len(), words(&plot).contains("radiation at about 40,000 K"))
    };
    assert_eq!([drawn(0.0, true), drawn(0.0, false), drawn(500.0, true)], [(2, true), (2, true), (3, false)]);
}

#[test]
fn observers_with_one_bin_are_drawn_against_their_angle() {
    let table = Table::clone(&synthetic::observers(12, 1, |azimuth, _| 1.0 + azimuth / 360.0));
    let table = table.float("stokes_q", "", vec![0.01; 12]).float("stokes_q_error", "", vec![1e-3; 12]);
    let plot = table.plot();
    let shown = words(&plot);
    assert!(["Azimuth (deg)", "i = 60°", "Q/I (%)"].iter().all(|text| shown.contains(text)), "{shown}");
    let light = &dots(&plot)[0];
    assert!(light.len() == 12 && light.is_sorted_by(|a, b| a[0] < b[0] && a[1] > b[1]));
}

#[test]
fn only_a_notebook_gets_the_colours_for_a_dark_page() {
    let plot = synthetic::spectrum(10, |_| 1.0).plot();
    let (saved, themed) = (plot.svg().unwrap(), plot.themed_svg().unwrap());
    assert!(!saved.contains("<style>") && texts(&themed) == texts(&saved));
    // The rules find the text and the lines by their colours.
    for (attribute, rule) in [
        ("fill=\"#222222\"", "[fill='#222222']{fill:#F5F5F5}"),
        ("stroke=\"#ECECEC\"", "[stroke='#ECECEC']{stroke:#2B2B2B}"),
    ] {
        assert!(themed.contains(attribute) && themed.contains(rule), "{rule}");
    }
}

#[test]
fn a_run_is_saved_with_its_plots() {
    let folder = tempfile::tempdir().unwrap();
    synthetic::run("seed = 1", false).save(folder.path()).unwrap();
    assert!(
        texts(&std::fs::read_to_string(folder.path().join("spectrum.svg")).unwrap())
            .contains(&"photosphere".into())
    );
    assert!(std::fs::read(folder.path().join("spectrum.png")).unwrap().starts_with(b"\x89PNG"));
    let error =
        Run::load(folder.path()).unwrap().plot().save(folder.path().join("spectrum.pdf")).unwrap_err();
    assert!(error.to_string().contains(".svg or .png"));
}

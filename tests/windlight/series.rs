//! A series checks its files first, resumes, and gives the tables that single runs would.

use std::fs;

use windlight::prelude::*;

use crate::command::{contents, succeed, windlight};
use crate::folders::{append, inputs, refusal};
use crate::winds::*;

const COMMAND: &str = "series series.toml wind_800.csv wind_1200.csv";

#[test]
fn a_series_gives_the_tables_of_its_single_runs_and_removes_stale_ones() {
    let folder = inputs();
    let path = |name: &str| folder.path().join(name);
    let plain = fs::read_to_string(path("series.toml")).unwrap();
    let more = "method = \"packets\"\ndirections = [2, 1]\n[[observers]]\ninclination = \"60 deg\"\n[images]\npixels = 3\n[photosphere]\n\
                lines = [{ wavelength = \"1500 A\", depth = 0.5, width = \"600 km/s\" }]\n";
    let text = plain.replace("log_packets = 0", "log_packets = 5\ncell_table = true");
    let text = text.replace("electron_scattering = false", "electron_scattering = true");
    fs::write(path("series.toml"), text + more).unwrap();
    succeed(windlight(folder.path(), &format!("{COMMAND} --out out")));
    let first = Simulation::read(path("series.toml")).unwrap().quiet();
    let second = Model::read(star(), path("wind_1200.csv")).temperature(3e4.kelvin());
    let runs = [first.run().unwrap(), first.with_model(second).unwrap().seed(2).run().unwrap()];
    let saved = |name: &str| Table::load(path(&format!("out/{name}.parquet"))).unwrap();
    for (name, quantity) in
        [("images", "luminosity"), ("directions", "luminosity"), ("cells", "mean_intensity")]
    {
        let (joined, alone) =
            (saved(&format!("series_{name}")), runs.each_ref().map(|run| run.table(name).unwrap()));
        assert_eq!(column(&joined, quantity), alone.each_ref().map(|table| column(table, quantity)).concat());
        assert_eq!(
            column(&joined, "snapshot"),
            [vec![0.0; alone[0].rows()], vec![1.0; alone[1].rows()]].concat()
        );
    }
    assert_eq!(
        saved("series_interactions").rows() as u64,
        runs.iter().map(|run| run.interactions().rows()).sum()
    );
    assert_eq!(column(&saved("series_summary"), "seed"), [1.0, 2.0]);

    // The star's own line stays in the normalised mean, and Stokes Q adds as light does.
    let series = first.series([path("wind_800.csv"), path("wind_1200.csv")]).unwrap();
    assert_eq!(column(&series.table("cells").unwrap(), "density"), column(&saved("series_cells"), "density"));
    let alone =
        runs.each_ref().map(|run| run.spectrum().normalise().unwrap()).map(|it| column(&it, "luminosity"));
    for (bin, mean) in
        column(&series.mean().unwrap().normalise().unwrap(), "luminosity").into_iter().enumerate()
    {
        assert!((mean - alone[0][bin].midpoint(alone[1][bin])).abs() < 1e-12);
    }
    let polarised = |table: &Table| column(table, "stokes_q")[8] * column(table, "luminosity")[8];
    let expected = runs.iter().map(|run| polarised(&run.observer(0).unwrap())).sum::<f64>() / 2.0;
    assert!((polarised(&saved("mean_0")) / expected - 1.0).abs() < 1e-12);

    fs::write(path("series.toml"), plain).unwrap();
    succeed(windlight(folder.path(), &format!("{COMMAND} --out out")));
    for name in
        ["mean_0.parquet", "variance_0.parquet", "dynamic_0.parquet", "series_0.png", "series_images.parquet"]
    {
        assert!(!path("out").join(name).exists(), "{name}");
    }
}

#[test]
fn a_damaged_snapshot_is_found_before_any_work_and_a_short_one_is_named() {
    let folder = inputs();
    let path = |name: &str| folder.path().join(name);
    let whole = fs::read_to_string(path("wind_800.csv")).unwrap();
    let lines: Vec<&str> = whole.lines().collect();
    fs::write(path("short.csv"), lines[..lines.len() - 1].join("\n")).unwrap();
    let messages = succeed(windlight(folder.path(), &format!("{COMMAND} short.csv --out out")));
    assert!(messages.contains("warning: short.csv: the wind ends at an outer radius of"), "{messages}");
    assert!(!messages.contains("00.csv: the wind ends") && !messages.contains("more: the wind ends"));

    let before = contents(&path("out"));
    append(&path("short.csv"), "\n9e12,1e-14");
    let message = refusal(windlight(folder.path(), &format!("{COMMAND} short.csv --out out")));
    assert!(message.contains("short.csv") && !message.contains("snapshot 1 of"), "{message}");
    assert!(contents(&path("out")) == before);
}

#[test]
fn a_resumed_series_has_the_bits_of_an_uninterrupted_one() {
    let folder = inputs();
    succeed(windlight(folder.path(), &format!("{COMMAND} wind_800.csv --out whole --packets 12000")));
    succeed(windlight(folder.path(), &format!("{COMMAND} --out parts --packets 8192")));
    let again = format!("{COMMAND} wind_800.csv --out parts --packets 12000 --resume");
    let messages = succeed(windlight(folder.path(), &again));
    assert!(
        messages.matches("resuming after").count() == 2 && !messages.contains("and 0 packets"),
        "{messages}"
    );
    let [whole, parts] =
        ["whole", "parts"].map(|name| fs::read(folder.path().join(name).join("dynamic.parquet")));
    assert!(whole.unwrap() == parts.unwrap());
    assert!(refusal(windlight(folder.path(), &format!("{again} --seed 4"))).contains("from another run"));
}

//! Files that other programs wrote, in the folder that `WINDLIGHT_REFERENCE_DATA` names.

use std::path::Path;

use super::*;
use crate::machine::reference_data;
use crate::tables::text::NumberTable;

fn run_file(path: &Path) -> Model {
    #[derive(serde::Deserialize)]
    struct Sections {
        star: Star,
        model: ModelSpec,
    }
    let mut sections: Sections = toml::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    sections.model.resolve_paths(path.parent().unwrap());
    Model::from_spec(sections.star, sections.model)
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn every_reference_run_file_builds_without_a_warning() {
    let folders = ["profiles", "amrvac", "sirocco"].into_iter().map(reference_data);
    for path in folders.flat_map(|folder| folder.read_dir().unwrap()).map(|entry| entry.unwrap().path()) {
        if path.extension().is_some_and(|extension| extension == "toml") {
            assert_eq!(run_file(&path).warnings().unwrap(), [""; 0], "{path:?}");
        }
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_rotating_snapshot_is_the_same_model_in_every_format() {
    let folder = reference_data("amrvac");
    let model = run_file(&folder.join("rotating.toml"));
    let dat = model.wind().unwrap();
    assert_eq!(dat.cells(), 120 * 48);
    assert!((dat.outer_radius() / dat.star_radius() - 10.0).abs() < 1e-12);
    for name in ["rotating.blk", "rotating.vtu", "rotating_ascii.vtu"] {
        let spec = ModelSpec { path: Some(folder.join(name)), stretch: None, ..model.spec().clone() };
        let other = Model::from_spec(model.star().clone(), spec).wind().unwrap();
        assert_eq!((other.cells(), other.warnings()), (dat.cells(), &[][..]), "{name}");
        // The text export has six digits.
        assert!((other.outer_radius() / dat.outer_radius() - 1.0).abs() < 1e-5, "{name}");
        for cell in 0..dat.cells() {
            let (v, expected) = (other.gas().velocity[cell], dat.gas().velocity[cell]);
            assert!((other.density(cell) / dat.density(cell) - 1.0).abs() < 1e-5, "{name}");
            assert!(v.distance(expected) < 1e-5 * expected.length(), "{name}: {v} {expected}");
            assert!(
                other.centre(cell).distance(dat.centre(cell)) < 1e-5 * dat.centre(cell).length(),
                "{name}"
            );
        }
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_wolf_rayet_box_reads_to_its_expected_values() {
    let folder = reference_data("amrvac");
    let model = |name: &str| {
        let model = Model::read(Star::new(1.0.rsun(), 2e5.kelvin()), folder.join(name));
        model.units(6.9599e10.cm(), 5e-8.g_per_cm3(), 1000.0.km_per_s())
    };
    let wind = model("wolf_rayet_box.dat").wedges(4).wind().unwrap();
    assert_eq!(wind.warnings(), [""; 0]);
    let expected = NumberTable::read(&folder.join("wolf_rayet_box.expected.csv")).unwrap();
    for row in 0..expected.rows() {
        let [r, y, rho, v1, v2, temperature] = [0, 1, 3, 4, 5, 6].map(|column| expected.columns[column][row]);
        let x =
            Coordinates::Spherical.point(DVec3::new(r * 6.9599e10, (1.0 + (y + 0.25) / 0.5) * PI / 4.0, 1.0));
        let (cell, v) =
            (wind.locate(x).unwrap(), Coordinates::Spherical.basis(x).transpose() * wind.velocity(x) / 1e8);
        assert!((wind.density(cell) / (5e-8 * rho) - 1.0).abs() < 1e-7, "row {row}");
        assert!((wind.temperature(cell) / temperature - 1.0).abs() < 1e-7, "row {row}");
        assert!((v.x - v1).abs() < 2e-7 && (v.y - v2).abs() < 1e-10, "row {row}: {v} {v1} {v2}");
    }
    let start = model("wolf_rayet_1d.blk").temperature(1e5.kelvin()).wind().unwrap();
    assert_eq!((start.cells(), start.symmetry()), (1000, Symmetry::Spherical));
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_sirocco_tables_are_the_beta_law_that_they_were_made_from() {
    let folder = reference_data("sirocco");
    let law = run_file(&folder.join("civ_strong.toml"));
    let expected = law.wind().unwrap();
    for name in ["star_spherical", "star_polar"] {
        let wind =
            Model::read(law.star().clone(), folder.join(format!("import/{name}.import.txt"))).wind().unwrap();
        assert_eq!((wind.outer_radius(), wind.warnings()), (expected.outer_radius(), &[][..]), "{name}");
        // The polar table has three digits, and shells 9% apart.
        for x in points_in(&wind, 500).into_iter().filter(|x| x.length() > 1.5 * wind.star_radius()) {
            assert!(
                wind.velocity(x).distance(expected.velocity(x)) < 0.01 * expected.velocity(x).length(),
                "{name}"
            );
            let ratio = wind.matter(x).unwrap().1 / expected.matter(x).unwrap().1;
            assert!((ratio - 1.0).abs() < 0.03, "{name}: {ratio} at {}", x.length());
        }
    }
    let dwarf = Star::new(7e8.cm(), 4e4.kelvin());
    let disc_wind = Model::read(dwarf, folder.join("import/cv_standard.import.txt")).wind().unwrap();
    assert_eq!(disc_wind.density(disc_wind.locate(DVec3::new(0.0, 3.9e9, -8e8)).unwrap()), 1.12e-10);
}

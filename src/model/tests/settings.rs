//! The `[star]` and `[model]` sections.

use super::*;

fn parsed(text: &str) -> Result<Model, String> {
    Ok(Model::from_spec(star(), toml::from_str(text).map_err(|error| error.to_string())?))
}

const BETA: &str = "kind = 'beta'\nterminal_velocity = '2000 km/s'\nmass_loss_rate = '1e-6 Msun/yr'\n";

#[test]
fn the_builder_and_its_run_file_are_the_same_model() {
    let models = [
        Model::homologous(star(), 300.0.km_per_s())
            .filling_factor_by_radius([(1.0.rstar(), 1.0), (2.0.rstar(), 0.1)]),
        Model::read(star(), "a.txt")
            .units(1.0.rstar(), 1.0.g_per_cm3(), 1.0.km_per_s())
            .columns([("r", "1")])
            .wedges(2),
        Model::clumpy(star(), 5).resolution([8, 4]).filling_factor(0.5),
        Model::clumpy(star(), 5).turbulence(30.0.km_per_s()).porosity_length(1.0.rstar()),
        Model::clumpy(star(), 5)
            .turbulence_by_speed([(0.0.km_per_s(), 10.0.km_per_s()), (900.0.km_per_s(), 90.0.km_per_s())])
            .porosity_length_by_radius([(1.0.rstar(), 0.0.rstar()), (2.0.rstar(), 3.0.rsun())])
            .interclump_density(0.1),
    ];
    for model in models {
        assert_eq!(parsed(&toml::to_string(model.spec()).unwrap()).unwrap().spec(), model.spec());
    }
    let star = star().limb_darkening(0.6).on_impact(Impact::Thermalise).local_temperature();
    assert_eq!(toml::from_str::<Star>(&toml::to_string(&star).unwrap()).unwrap(), star);
}

#[test]
fn a_bad_key_is_refused_by_name() {
    for (extra, expected) in [
        ("wedges = 4", "wedges does not apply to kind = \"beta\""),
        ("bta = 1", "unknown field `bta`"),
        ("beta = -1", "beta is -1"),
        ("outer_radius = '0.5 Rstar'", "must lie outside the star"),
        ("base_velocity = '3000 km/s'", "base_velocity"),
        ("filling_factor = 2", "filling_factor is 2"),
        ("filling_factor = [[1, 0.5]]", "has no unit"),
        ("velocity_filling_factor = 0", "velocity_filling_factor is 0"),
        ("interclump_density = 1.5", "interclump_density is 1.5"),
        ("porosity_length = '-1 Rstar'", "porosity_length is -"),
        ("turbulence = 30", "has no unit"),
        ("turbulence = '-3 km/s'", "turbulence is -3 km/s"),
        ("turbulence = [['1 Rstar', '3 km/s'], ['9 km/s', '3 km/s']]", "mixes radii and speeds"),
        ("turbulence = [['9 km/s', '3 km/s'], ['1 km/s', '3 km/s']]", "ascending"),
        ("resolution = [4000000000]", "the limit is"),
    ] {
        let built = parsed(&format!("{BETA}{extra}"))
            .and_then(|model| model.warnings().map_err(|error| error.to_string()));
        assert!(built.as_ref().is_err_and(|message| message.contains(expected)), "{extra}: {built:?}");
    }
    assert_refused(parsed("kind = 'closure'").unwrap().wind(), "Model::save");
    assert_refused(parsed(BETA).unwrap().terminal_velocity(3e5.km_per_s()).wind(), "speed of light");
    assert_refused(Model::homologous(star(), 1.0.km_per_s()).wind(), "mass_loss_rate is missing");
    assert_refused(Model::clumpy(Star::new(1.0.rstar(), 1e4.kelvin()), 1).wind(), "[star] radius");
}

#[test]
fn the_filling_factor_is_linear_between_its_radii_and_leaves_the_density_alone() {
    let smooth = parsed(BETA).unwrap();
    let wind =
        smooth.clone().filling_factor_by_radius([(2.0.rstar(), 1.0), (4.0.rstar(), 0.2)]).wind().unwrap();
    for cell in 0..wind.cells() {
        let r = wind.centre(cell).length() / RADIUS;
        assert!((wind.filling_factor(cell) - (1.8 - 0.4 * r).clamp(0.2, 1.0)).abs() < 1e-12);
        assert_eq!(wind.density(cell), smooth.wind().unwrap().density(cell));
    }
    assert_eq!(smooth.wind().unwrap().filling_factor(0), 1.0);
}

#[test]
fn turbulence_follows_its_law_in_the_speed_and_survives_as_a_column() {
    let law =
        "turbulence = [['100 km/s', '10 km/s'], ['1500 km/s', '150 km/s']]\nporosity_length = '2 Rstar'";
    let model = parsed(&format!("{BETA}{law}")).unwrap();
    let frame = model.table().unwrap().frame();
    for model in [Model::from_frame(star(), &frame), model.laterally_averaged().unwrap(), model] {
        let wind = model.wind().unwrap();
        assert!(wind.has_turbulence());
        for cell in 0..wind.cells() {
            let expected = (0.1 * wind.velocity(wind.centre(cell)).length()).clamp(1e6, 1.5e7);
            assert!((wind.turbulence(cell) / expected - 1.0).abs() < 1e-6);
            assert!((wind.porosity_length(cell) / RADIUS - 2.0).abs() < 1e-9);
        }
    }
    let calm = parsed(BETA).unwrap().wind().unwrap();
    assert!(!calm.has_turbulence() && calm.turbulence(0) == 0.0);
}

#[test]
fn each_subgrid_property_changes_the_fingerprint() {
    let keys = ["", "filling_factor = 0.5", "velocity_filling_factor = 0.5", "interclump_density = 0.5"];
    let hashes = keys.map(|key| parsed(&format!("{BETA}{key}")).unwrap().wind().unwrap().fingerprint());
    assert_eq!(std::collections::BTreeSet::from(hashes).len(), keys.len());
}

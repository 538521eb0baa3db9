//! Ionisation balance.

use super::*;
use crate::plasma::rates::edge::{h_over_kt, saha_volume};
use crate::tables::Table;
use crate::tables::text::NumberTable;

#[test]
fn hydrogen_follows_the_saha_equation() {
    for (density, temperature) in [(1e-8, 6000.0f64), (1e-9, 9000.0), (1e-14, 7000.0), (1e-10, 3000.0)] {
        let plasma = plasma_of(&uniform(density, temperature, 0.0), &hydrogen(), &Physics::default());
        let state = |n: f64| 2.0 * n * n * (-157_803.0 * (1.0 - 1.0 / (n * n)) / temperature).exp();
        let partition: f64 = (1..=20).map(|n| state(n.into())).sum();
        let saha = 4.8294e15 * temperature.powf(1.5) * (-157_803.0 / temperature).exp() / partition;
        let ratio = saha * HYDROGEN_MASS / density;
        let ionised = 2.0 / (1.0 + (1.0 + 4.0 / ratio).sqrt());
        assert_near(plasma.ion_fraction(0, 1), ionised, 1e-3);
        assert_near(plasma.electron_density(0), ionised * density / HYDROGEN_MASS, 1e-3);
    }
}

#[test]
fn atoms_and_charge_are_conserved_from_cold_to_hot_gas() {
    let model = shells(60, 0.0, |r| (10f64.powf(-14.0 + 9.0 * (97.0 * r).sin()), 10f64.powf(0.9 * r)));
    for populations in [Populations::Lte, Populations::Nebular] {
        let plasma = plasma_of(&model, &Composition::solar(), &with(populations));
        let species = &plasma.setup.species;
        for cell in 0..60 {
            for ions in &species.elements {
                assert_near(ions.clone().map(|ion| plasma.ion_fraction(cell, ion)).sum(), 1.0, 1e-6);
            }
            let charge = |(index, ion): (usize, &species::ModelIon)| {
                ion.atoms_per_gram * ion.data.charge as f64 * plasma.ion_fraction(cell, index)
            };
            let charges: f64 = species.ions.iter().enumerate().map(charge).sum();
            assert!((plasma.electrons_per_gram(cell) - charges).abs() <= 1e-5 * charges + 1e-10);
        }
    }
}

#[test]
fn hydrogen_recombines_at_the_rates_of_cases_a_and_b() {
    let plasma = plasma_of(&uniform(1e-20, 1e4, 0.0), &hydrogen(), &Physics::default());
    let ion = &plasma.setup.species.ions[0];
    // Osterbrock & Ferland (2006), table 2.1.
    for (temperature, case_a, case_b) in
        [(5e3, 6.82e-13, 4.54e-13), (1e4, 4.18e-13, 2.59e-13), (2e4, 2.51e-13, 1.43e-13)]
    {
        let h_over_kt = h_over_kt(temperature);
        let excited = saha_volume(h_over_kt) * ion.excited_recombination(h_over_kt);
        let all = excited + saha_volume(h_over_kt) * 2.0 * ion.edges[0].recombination_integral(h_over_kt);
        println!("{temperature} K: case A {all:.3e}, case B {excited:.3e}");
        assert_near(all, case_a, 0.02);
        assert_near(excited, case_b, 0.02);
    }
}

#[test]
fn a_table_prescribes_its_elements_and_leaves_the_others() {
    let model = shells(5, 0.0, |_| (1e-13, 30_000.0));
    let table = Table::new("ions").float("r", "cm", vec![1e13, 1e12]).float("c iv", "", vec![1e-4, 1e-2]);
    let physics = |table: Table| Physics {
        population_table: Some(PopulationSource::Table(table)),
        ..Physics::default()
    };
    let plasma =
        plasma_of(&model, &Composition::default(), &physics(table.clone().float("N_V", "", vec![0.1; 2])));
    let radius = plasma.setup.wind.centre(3).length();
    assert_near(plasma.ion_fraction(3, ion_named(&plasma, "C IV")), 1e-2 * (1e12 / radius).powi(2), 1e-6);
    assert_eq!(plasma.ion_fraction(3, ion_named(&plasma, "C V")), 0.0);
    assert_near(plasma.ion_fraction(3, 0), lte(&model).ion_fraction(3, 0), 2e-3);
    assert!(String::from(plasma.setup.warnings[0].clone()).contains("N_V"));

    let listed =
        plasma_of(&model, &Composition::default(), &physics(table.clone().float("n_e", "", vec![3e9; 2])));
    assert_near(listed.electron_density(2), 3e9, 1e-6);
    let message = |table| build(&model, &Composition::default(), &physics(table)).err().unwrap().to_string();
    assert!(message(table.clone().float("C_V", "", vec![0.5, 2.0])).contains("row 2: C_V is 2e0"));
    assert!(message(table.float("cell", "", vec![0.0, 1.0])).contains("each of 0 to 4 once"));
}

#[test]
fn bad_settings_are_named() {
    let message = |composition: Composition, physics: &str| {
        build(&uniform(1e-13, 3e4, 0.0), &composition, &toml::from_str(physics).unwrap())
            .err()
            .unwrap()
            .to_string()
    };
    assert!(message(Composition::default().with("Fe", 1e-3), "").contains("no data for Fe"));
    assert!(message(Composition::default().with("he", 0.9), "").contains("add up to 1.6"));
    assert!(message(Composition::new([("H", 0.0)]), "").contains("has no element"));
    assert!(message(hydrogen(), "thermal_balance = true").contains("set populations to"));
    assert!(
        message(hydrogen(), "populations = 'nlte'\nadiabatic_cooling = true").contains("set thermal_balance")
    );
    let shocks = "populations = 'nlte'\nxrays = { luminosity_ratio = -7, temperature = '3e6 K', onset_radius = '2 Rstar' }";
    assert!(message(hydrogen(), shocks).contains("give L_X/L_bol itself"));
    assert!(message(hydrogen(), "damping = 1.0").contains("[physics]: damping is 1"));
    assert!(
        message(hydrogen(), "atomic_data = 'none'\npopulations = 'nebular'").contains("need atomic data")
    );
    let physics =
        Physics { atomic_data: AtomicSource::None, iteration_packets: Some(5), ..with(Populations::Nebular) };
    assert_eq!(toml::from_str::<Physics>(&toml::to_string(&physics).unwrap()).unwrap(), physics);
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn lte_fractions_are_those_of_sirocco_with_its_atomic_data() {
    let folder = crate::machine::reference_data("sirocco");
    let table = NumberTable::read(&folder.join("lte_hhec_ions.csv")).unwrap();
    let column = |name: &str| table.values(table.require(&[name]).unwrap()).unwrap().to_vec();
    // With no ionisation cycles, SIROCCO solves Saha's equation at its initial radiation temperature,
    // and not at the 0.9 times that which the table lists for the gas.
    let same = |value: f64| vec![value; table.rows()];
    let wind = Table::new("wind").float("r", "", column("r")).float("rho", "", column("rho"));
    let wind = wind.float("T", "", same(40_000.0)).float("v_r", "", same(1e8));
    let model = Model::from_frame(star(), &wind.frame());
    // The abundances of its Element records, as mass fractions.
    let masses = [("H", 1.00794), ("He", 4.002602 * 10f64.powf(-1.01)), ("C", 12.011 * 10f64.powf(-3.44))];
    let total: f64 = masses.iter().map(|entry| entry.1).sum();
    let composition = Composition::new(masses.map(|(symbol, mass)| (symbol, mass / total)));
    let physics =
        Physics { atomic_data: AtomicSource::Path(folder.join("atomic/hhec.dat")), ..Physics::default() };
    let plasma = plasma_of(&model, &composition, &physics);
    let range = |name: &str, ours: &dyn Fn(usize) -> f64, stages_below: i32| {
        let (theirs, density) = (column(name), column("rho"));
        // SIROCCO holds every ion at 1e-20 per cm³ or more.
        let floor = 1e-39;
        let cells = (0..table.rows()).filter(|&cell| theirs[cell] * density[cell] > floor);
        let ratios = cells.map(|cell| ours(cell) / theirs[cell]);
        let (least, most) =
            ratios.fold((f64::INFINITY, 0.0f64), |(least, most), ratio| (least.min(ratio), most.max(ratio)));
        println!("{name}: ours over theirs is {least:.4} to {most:.4}");
        // SIROCCO stops when n_e is within 3%, and every stage below the dominant one has a factor n_e.
        // The table's three digits add up to 1% to each factor.
        let slack = 1.04f64.powi(stages_below.max(1));
        assert!(1.0 / slack < least && least <= most && most < slack, "{name}");
    };
    range("n_e", &|cell| plasma.electron_density(cell), 0);
    for stages in
        [&["H II", "H I"][..], &["He III", "He II", "He I"], &["C V", "C IV", "C III", "C II", "C I"]]
    {
        for (below, name) in (0..).zip(stages) {
            let ion = ion_named(&plasma, name);
            range(name, &|cell| plasma.ion_fraction(cell, ion), below);
        }
    }
}

#[test]
fn metallicity_scales_the_solar_metals_and_listed_elements_replace_them() {
    let read = |text: &str| toml::from_str::<Composition>(text);
    assert_eq!(read("metallicity = 1").unwrap(), Composition::solar());
    let mixture = read("Metallicity = 0.2\nn = 1e-3").unwrap();
    assert_near(mixture.mass_fraction("O"), 0.2 * 5.7e-3, 1e-12);
    assert_eq!([mixture.mass_fraction("N"), mixture.mass_fraction("He")], [1e-3, 0.2485]);
    assert!(read("metallicity = -0.7").unwrap_err().to_string().contains("not as a logarithm"));
}

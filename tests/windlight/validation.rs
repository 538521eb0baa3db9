//! The targets on the two models of the paper's Table 1.

use windlight::prelude::*;
use windlight::validation::Validation;

use crate::winds::*;

/// One column of the rows of a model and a scheme.
fn of_case(table: &Table, model: &str, scheme: &str, name: &str) -> Vec<f64> {
    let cases = table.texts("model").unwrap().into_iter().zip(table.texts("scheme").unwrap());
    let values: Vec<f64> = cases
        .zip(column(table, name))
        .filter(|row| row.0.0 == model && row.0.1 == scheme)
        .map(|row| row.1)
        .collect();
    assert!(!values.is_empty());
    values
}

#[test]
fn the_papers_tables_are_reproduced_and_bettered() {
    let (validation, folder) = (Validation::of_paper(200_000).unwrap(), tempfile::tempdir().unwrap());
    validation.save(folder.path()).unwrap();
    let table = |name: &str| Table::load(folder.path().join(format!("{name}.parquet"))).unwrap();
    let ratio = |model, scheme, name| of_case(&table("r_tau"), model, scheme, name)[0];
    assert!((ratio("beta", "paper", "mean") - 0.997).abs() < 0.01);
    assert!(
        (ratio("homologous", "default", "mean") - 1.0).abs() < 1e-5
            && ratio("homologous", "default", "rms") < 1e-5
    );
    assert!((ratio("beta", "default", "mean") - 1.0).abs() < 0.003);
    assert!(ratio("beta", "default", "auto_grid_rms") < 0.1 * ratio("beta", "paper", "rms"));
    for (scheme, limit) in [("paper", 0.05), ("default", 0.005)] {
        let [radii, errors] =
            ["radius", "max_error"].map(|name| of_case(&table("velocity_error"), "beta", scheme, name));
        assert!(radii.iter().zip(errors).all(|(radius, error)| *radius < 1.5 || error < limit));
    }
    for model in ["homologous", "beta"] {
        let terms = of_case(&table("spectra"), model, "default", "chi_squared");
        assert!(terms.iter().sum::<f64>() / 200.0 < 1.0 + 4.0 * (2.0f64 / 200.0).sqrt(), "{model}");
    }
    // Trilinear values are of second order, and their gradients of first.
    for (name, expected) in [("velocity_order", 2.0), ("tau_order", 1.0)] {
        assert!(
            (of_case(&table("grid_convergence"), "beta", "default", name)[0] - expected).abs() < 0.25,
            "{name}"
        );
    }
    // A stretched grid also misplaces each resonance, which changes D² by about 2 × 0.06 × 2/49.
    assert!((column(&table("candidates"), "mean")[5] - 49.0 / 51.0 * (1.0 - 0.12 * 2.0 / 49.0)).abs() < 1e-3);
}

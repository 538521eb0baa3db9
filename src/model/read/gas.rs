//! The density, temperature and sub-grid properties of each row, from whichever columns give them.

use super::columns::{Columns, Dimension};
use crate::error::{Error, Result};
use crate::mesh::Subgrid;
use crate::model::spec::Energy;
use crate::units::constants::ATOMIC_MASS;

pub(super) fn density(columns: &Columns) -> Result<Vec<f64>> {
    let counted = columns.spec.mass_per_particle.is_some() || columns.is_mapped("n");
    if !counted && let Some(column) = columns.find("rho")? {
        return columns.cgs(&column, Dimension::Density);
    }
    let wanted = if counted { "n, the number density that mass_per_particle goes with" } else { "rho" };
    let column = columns.find("n")?.ok_or_else(|| columns.table.lacks(wanted))?;
    let mass = columns.spec.mass_per_particle.ok_or_else(|| {
        input_error!("there is no rho, and the number density {} needs mass_per_particle: the mass in atomic mass units \
             that goes with each particle counted",
            columns.name(&column))
    })?;
    columns.scaled(&column, columns.scale(&column, Dimension::NumberDensity)? * mass * ATOMIC_MASS)
}

pub(super) fn temperature(columns: &Columns) -> Result<Vec<f64>> {
    let column = columns.find("T")?;
    if let Some(given) = columns.spec.temperature {
        if let Some(column) = column {
            columns.warn(format!("the key temperature replaces the column {}", columns.name(&column)));
        }
        return Ok(vec![given.cgs(); columns.table.rows()]);
    }
    if let Some(column) = column {
        return columns.cgs(&column, Dimension::Temperature);
    }
    // In code units, the ideal gas law is T = p/ρ.
    let (pressure, energy) = (in_code_units(columns, "p")?, in_code_units(columns, "e")?);
    let Some(density) = in_code_units(columns, "rho")?.filter(|_| pressure.or(energy).is_some()) else {
        return Err(columns.table.lacks("T (set temperature for a file that holds none)"));
    };
    let unit = (columns.units.temperature).ok_or_else(|| {
        columns.table.lacks("T (set temperature, or units.temperature to take T from p/rho)")
    })?;
    let pressure = match pressure {
        Some(pressure) => pressure.to_vec(),
        None => pressure_from_energy(columns, energy.unwrap_or_default(), density)?,
    };
    let temperature = |(p, &rho): (&f64, &f64)| if rho == 0.0 { 0.0 } else { unit.cgs() * p / rho };
    Ok(pressure.iter().zip(density).map(temperature).collect())
}

fn in_code_units<'a>(columns: &Columns<'a>, name: &str) -> Result<Option<&'a [f64]>> {
    columns
        .find(name)?
        .filter(|column| column.unit.is_none())
        .map(|it| columns.table.values(it.index))
        .transpose()
}

/// p = (γ − 1)(e − m²/2ρ − b²/2), with those terms that `e` holds.
fn pressure_from_energy(columns: &Columns, energy: &[f64], density: &[f64]) -> Result<Vec<f64>> {
    let vector = |stem: &str| -> Result<Vec<&[f64]>> {
        (1..=3).filter_map(|axis| in_code_units(columns, &format!("{stem}{axis}")).transpose()).collect()
    };
    let (kind, mut momenta, mut fields) =
        (columns.spec.energy.unwrap_or_default(), vector("m")?, vector("b")?);
    let Some(index) =
        columns.spec.adiabatic_index.filter(|_| kind == Energy::Internal || !momenta.is_empty())
    else {
        return Err(columns
            .table
            .lacks("T (set temperature, or adiabatic_index to take T from e and the momenta)"));
    };
    if columns.spec.energy.is_none() && !fields.is_empty() {
        columns.warn(
            "the temperature comes from e, which is taken to be the total energy; set energy to say whether it is \
             \"total\", \"hydrodynamic\" or \"internal\""
                .into(),
        );
    }
    momenta.retain(|_| kind != Energy::Internal);
    fields.retain(|_| kind == Energy::Total);
    let half_square =
        |vector: &[&[f64]], row: usize| vector.iter().map(|it| 0.5 * it[row] * it[row]).sum::<f64>();
    let thermal =
        |row: usize| energy[row] - half_square(&momenta, row) / density[row] - half_square(&fields, row);
    if let Some(row) =
        (0..energy.len()).find(|&row| density[row] > 0.0 && energy[row] > 0.0 && thermal(row) <= 0.0)
    {
        let problem = "e is less than the kinetic and magnetic energy in it, which leaves no temperature; set energy \
                       to \"internal\" or \"hydrodynamic\" if that is what e holds, or set temperature";
        return Err(Error::input(problem).at(columns.table.place(row)));
    }
    Ok((0..energy.len()).map(|row| (index - 1.0) * thermal(row)).collect())
}

pub(super) fn subgrid_columns(columns: &Columns) -> Result<[Vec<f64>; Subgrid::ALL.len()]> {
    let (mut found, laws) =
        (Subgrid::ALL.map(|_| Vec::new()), columns.spec.subgrid_laws(columns.star_radius)?);
    for subgrid in Subgrid::ALL {
        let Some(column) = columns.find(subgrid.name())? else { continue };
        let dimension = match subgrid {
            Subgrid::PorosityLength => Dimension::Length,
            Subgrid::Turbulence => Dimension::Speed,
            _ => Dimension::None,
        };
        if laws.iter().any(|law| law.subgrid == subgrid) {
            columns.warn(format!("the key {} replaces the table's column of that name", subgrid.name()));
        } else {
            found[subgrid as usize] = columns.cgs(&column, dimension)?;
        }
    }
    Ok(found)
}

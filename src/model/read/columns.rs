//! Finds the column of each quantity, and converts it to cgs.

use std::cell::RefCell;
use std::f64::consts::{PI, TAU};

use crate::error::{Result, nearest};
use crate::model::spec::{CodeUnits, ModelSpec};
use crate::tables::text::{NumberTable, name_and_unit, plain_name};
use crate::units::{Angle, Density, Speed, Temperature, convert, logarithm_of};

/// The quantities that `[model.columns]` may map, each with the other names it is found under.
const QUANTITIES: &[&[&str]] = &[
    &["r", "radius"],
    &["theta", "θ", "ϑ"],
    &["phi", "φ", "ϕ"],
    &["x"],
    &["y"],
    &["z"],
    &["rho", "ρ", "density"],
    &["n", "number_density"],
    &["T", "temperature", "temp", "T_gas", "T_e"],
    &["v_r"],
    &["v_theta", "v_θ", "v_ϑ"],
    &["v_phi", "v_φ", "v_ϕ"],
    &["v_x"],
    &["v_y"],
    &["v_z"],
    &["filling_factor"],
    &["velocity_filling_factor"],
    &["interclump_density"],
    &["porosity_length"],
    &["turbulence"],
];

/// What kind of unit a column has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Dimension {
    Length,
    Angle,
    Density,
    NumberDensity,
    Speed,
    Temperature,
    None,
}

/// A column of the table, and the unit that its header or the mapping states.
#[derive(Clone, Debug)]
pub(super) struct ModelColumn {
    pub index: usize,
    pub unit: Option<String>,
}

/// A table, seen through the user's column mapping and code units.
pub(super) struct Columns<'a> {
    pub table: &'a NumberTable,
    pub spec: &'a ModelSpec,
    pub units: CodeUnits,
    /// What had to be assumed so far.
    pub warnings: RefCell<Vec<String>>,
    mapped: Vec<(&'static str, ModelColumn)>,
    pub star_radius: f64,
}

impl<'a> Columns<'a> {
    pub fn new(table: &'a NumberTable, spec: &'a ModelSpec, star_radius: f64) -> Result<Self> {
        let mut mapped: Vec<(&str, ModelColumn)> = Vec::new();
        for (key, title) in spec.columns.iter().flatten() {
            let known =
                QUANTITIES.iter().find(|names| names.iter().any(|name| plain_name(name) == plain_name(key)));
            let Some(&[quantity, ..]) = known.copied() else {
                let names = || QUANTITIES.iter().map(|names| names[0]);
                bail!(
                    "[model.columns] {key} is not a quantity; did you mean {}? The quantities are {}",
                    nearest(key, names()).unwrap_or_default(),
                    names().collect::<Vec<_>>().join(", ")
                );
            };
            if mapped.iter().any(|other| other.0 == quantity) {
                bail!("[model.columns] gives {quantity} twice; remove {key}");
            }
            let (name, unit) = name_and_unit(title);
            let numbered =
                name.parse::<usize>().ok().filter(|number| (1..=table.names.len()).contains(number));
            let index = table.find(&[&name])?.or(numbered.map(|number| number - 1));
            let index = index
                .ok_or_else(|| table.lacks(&format!("\"{name}\", which [model.columns] gives for {key}")))?;
            mapped.push((quantity, ModelColumn { index, unit: unit.or(table.units[index].clone()) }));
        }
        let units = spec.units.clone().unwrap_or_default();
        Ok(Self { table, spec, units, warnings: RefCell::default(), mapped, star_radius })
    }

    pub fn warn(&self, warning: String) {
        self.warnings.borrow_mut().push(warning);
    }

    pub fn is_mapped(&self, quantity: &str) -> bool {
        self.mapped.iter().any(|mapped| mapped.0 == quantity)
    }

    /// The column of a quantity. `R` and `v_R` are `r` and `v_r`, but prefer their own spelling.
    pub fn find(&self, quantity: &str) -> Result<Option<ModelColumn>> {
        let same = |name: &str| name.eq_ignore_ascii_case(quantity);
        if let Some((_, column)) = self.mapped.iter().find(|mapped| same(mapped.0)) {
            return Ok(Some(column.clone()));
        }
        let others = QUANTITIES.iter().find(|names| same(names[0])).map_or(&[][..], |names| &names[1..]);
        let index = self.table.find(&[&[quantity], others].concat())?;
        let free = index.filter(|&index| self.mapped.iter().all(|mapped| mapped.1.index != index));
        Ok(free.map(|index| ModelColumn { index, unit: self.table.units[index].clone() }))
    }

    pub fn name(&self, column: &ModelColumn) -> &str {
        &self.table.names[column.index]
    }

    /// The size in cgs of the code unit that the user gave, if any.
    fn code_unit(&self, dimension: Dimension) -> Option<f64> {
        match dimension {
            Dimension::Length => self.units.length.map(|unit| unit.beside_star(self.star_radius)),
            Dimension::Angle => self.units.angle.map(Angle::cgs),
            Dimension::Density => self.units.density.map(Density::cgs),
            Dimension::Speed => self.units.velocity.map(Speed::cgs),
            Dimension::Temperature => self.units.temperature.map(Temperature::cgs),
            Dimension::NumberDensity | Dimension::None => None,
        }
    }

    /// The size in cgs of one unit of a column: the stated unit, or else the code unit.
    pub fn scale(&self, column: &ModelColumn, dimension: Dimension) -> Result<f64> {
        let (name, code) = (self.name(column), self.code_unit(dimension));
        let stated = column.unit.as_deref().map(|unit| logarithm_of(unit).unwrap_or(unit));
        let Some(unit) = stated.filter(|unit| !unit.is_empty() && !unit.to_lowercase().starts_with("code"))
        else {
            return Ok(code.unwrap_or(1.0));
        };
        let (cgs, known) = match dimension {
            Dimension::Length => ("cm", "a unit of length, such as cm, Rsun or Rstar"),
            Dimension::Angle => ("rad", "deg or rad"),
            Dimension::Density => {
                ("g/cm3", "a unit of mass density, such as g/cm3; map a number density to n")
            }
            Dimension::Speed => ("cm/s", "a unit of speed, such as km/s"),
            Dimension::Temperature => ("K", "K or a multiple of it"),
            Dimension::NumberDensity => ("cm-3", "cm-3 or m-3"),
            Dimension::None => ("", "no unit"),
        };
        let in_radii = convert(unit, "Rstar").filter(|_| dimension == Dimension::Length);
        let size = (in_radii.map(|radii| radii * self.star_radius).or_else(|| convert(unit, cgs)))
            .ok_or_else(|| input_error!("column {name} has the unit \"{unit}\"; give it {known}"))?;
        if code.is_some_and(|code| code != size) {
            self.warn(format!(
                "column {name} states its unit, {unit}, so [model.units] does not apply to it"
            ));
        }
        Ok(size)
    }

    /// The size in radians of one unit of an angle. Values too large for radians are degrees.
    pub fn angle_scale(&self, column: &ModelColumn, polar: bool) -> Result<f64> {
        if column.unit.is_some() || self.units.angle.is_some() {
            return self.scale(column, Dimension::Angle);
        }
        let name = self.name(column);
        let most =
            self.table.values(column.index)?.iter().fold(0.0, |most: f64, angle| most.max(angle.abs()));
        if most <= 1.001 * if polar { PI } else { TAU } {
            Ok(1.0)
        } else if most > 1.5 * TAU {
            self.warn(format!(
                "{name} reaches {most}, so it is read in degrees; write \"{name} [deg]\" to say so"
            ));
            Ok(PI / 180.0)
        } else {
            Err(input_error!(
                "{name} reaches {most}, which is too much for radians and little for degrees; write \
                 \"{name} [deg]\" in the header if it is degrees, or check that theta and phi are not swapped"
            ))
        }
    }

    /// The values of a column times `scale`, after undoing a logarithm.
    pub fn scaled(&self, column: &ModelColumn, scale: f64) -> Result<Vec<f64>> {
        let logarithmic = column.unit.as_deref().and_then(logarithm_of).is_some();
        let values = self.table.values(column.index)?.iter();
        Ok(values.map(|&value| scale * if logarithmic { 10f64.powf(value) } else { value }).collect())
    }

    /// The values of a column in cgs.
    pub fn cgs(&self, column: &ModelColumn, dimension: Dimension) -> Result<Vec<f64>> {
        self.scaled(column, self.scale(column, dimension)?)
    }

    /// The same without any warning, for a column that only accompanies the data.
    pub fn cgs_quietly(&self, column: &ModelColumn, dimension: Dimension) -> Result<Vec<f64>> {
        let (earlier, values) = (self.warnings.take(), self.cgs(column, dimension));
        self.warnings.replace(earlier);
        values
    }

    /// The value of a setting that a saved model holds as a constant column.
    pub fn setting(&self, name: &str, dimension: Dimension) -> Result<Option<f64>> {
        let Some(column) = self.find(name)? else { return Ok(None) };
        let values = self.cgs_quietly(&column, dimension)?;
        match values.iter().position(|value| *value != values[0]) {
            Some(row) => Err(input_error!("{name} is a setting, and must be the same in every row")
                .at(self.table.place(row))),
            None => Ok(values.first().copied()),
        }
    }
}

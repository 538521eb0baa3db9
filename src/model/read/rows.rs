//! The rows of a model table in cgs, with the geometry that its column names choose.

use std::f64::consts::PI;

use glam::DVec3;

use super::columns::{Columns, Dimension, ModelColumn};
use super::gas;
use crate::error::{Error, Result};
use crate::mesh::{Cells, Coordinates, check_count};
use crate::model::spec::{MAX_WEDGES, ModelSpec};
use crate::model::star::Star;
use crate::tables::brief_number;
use crate::tables::text::NumberTable;

/// No coordinate is larger than this, in cm, so that squares and cubes stay finite.
const MAX_COORDINATE: f64 = 1e35;

/// Checked rows in the order of the table.
pub(super) struct Rows<'a> {
    pub table: &'a NumberTable,
    pub coordinates: Coordinates,
    /// The second and third coordinates are lengths that are still to be bent into angles.
    pub is_box: bool,
    /// For each axis that the model depends on: its column, and its value in every row.
    pub axes: Vec<(usize, Vec<f64>)>,
    /// For each axis, the lower and upper edge of every row. Empty if the table has none.
    pub bounds: Vec<[Vec<f64>; 2]>,
    pub gas: Cells,
    pub wedges: Option<u32>,
    pub scattered: bool,
    pub outer_radius: Option<f64>,
}

/// The coordinates of a table, and the quantities that are its axes.
fn geometry(columns: &Columns, is_wedge: bool) -> Result<(Coordinates, &'static [&'static str])> {
    use Coordinates::{Cartesian, Cylindrical, Spherical};
    let mut present = [false; 9];
    for (present, name) in present.iter_mut().zip(["r", "theta", "phi", "x", "y", "z", "v_r", "v_x", "v_z"]) {
        *present = columns.find(name)?.is_some();
    }
    let [r, theta, phi, x, y, z, v_r, v_x, v_z] = present;
    let with_phi = |names: &'static [&'static str; 3]| &names[..2 + usize::from(phi)];
    let unnamed = columns.spec.coordinates.unwrap_or(Cartesian);
    // A table may carry more coordinates than it needs, and then its velocities decide.
    let found: (_, &[&str]) = if x && y && !(r && v_r && !v_x) {
        (unnamed, &["x", "y", "z"][..2 + usize::from(z)])
    } else if r && theta && z && v_z {
        bail!(
            "with theta, z and v_z it is unclear whether r is the spherical radius or the cylindrical R; give \
             r theta for a polar table, or R z phi for a cylindrical one"
        );
    } else if r && theta {
        (Spherical, with_phi(&["r", "theta", "phi"]))
    } else if r && y && is_wedge {
        (Cartesian, &["r", "y", "z"][..2 + usize::from(z)])
    } else if r && z {
        (Cylindrical, with_phi(&["R", "z", "phi"]))
    } else if r && phi {
        bail!("a plane in r and phi does not fill space; add a column theta or z");
    } else if r && columns.find("R")?.map(|it| it.index) != columns.find("r")?.map(|it| it.index) {
        bail!("either of the columns r and R could be the radius; rename one, or add theta or z");
    } else if r {
        (Spherical, &["r"])
    } else if x && !z && !theta {
        (Spherical, &["x"])
    } else {
        return Err(columns.table.lacks("r, R or x y z (name yours in [model.columns])"));
    };
    if columns.spec.coordinates.is_some_and(|given| given != found.0) && found.1 != ["x"] {
        bail!("the columns {} are not the given coordinates; remove that key", found.1.join(" "));
    }
    match (found.0, found.1.len(), is_wedge) {
        (Cartesian, 2, false) => Err(Error::input(
            "a table in x and y does not fill space; set wedges if it is a box in the wind with the radius along \
             x, or coordinates if x and y are r and theta or R and z",
        )),
        (Cylindrical, _, true) | (_, 1, true) => Err(Error::input(
            "wedges applies only to a table in r and theta, or to a Cartesian box; remove it",
        )),
        _ => Ok(found),
    }
}

impl<'a> Rows<'a> {
    pub fn read(
        table: &'a NumberTable,
        star: &Star,
        spec: &ModelSpec,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        ensure!(table.rows() >= 2, "the model is empty: it has {} rows, and needs 2 or more", table.rows());
        check_count(table.rows() as f64, "use a coarser model")?;
        let columns = Columns::new(table, spec, star.radius.cgs())?;
        let stored_wedges = columns.setting("wedges", Dimension::None)?;
        if stored_wedges.is_some_and(|it| it.fract() != 0.0 || !(1.0..=f64::from(MAX_WEDGES)).contains(&it)) {
            bail!("the column wedges must hold a whole number from 1 to {MAX_WEDGES}");
        }
        let wedges = spec.wedges.or(stored_wedges.map(|wedges| wedges as u32));
        let (named, quantities) = geometry(&columns, wedges.is_some())?;
        let is_box = named == Coordinates::Cartesian && wedges.is_some();
        let mut rows = Self {
            table,
            coordinates: if is_box { Coordinates::Spherical } else { named },
            is_box,
            axes: Vec::new(),
            bounds: Vec::new(),
            gas: Cells::default(),
            wedges,
            scattered: spec.scattered.unwrap_or(columns.setting("scattered", Dimension::None)? == Some(1.0)),
            outer_radius: columns.setting("outer_radius", Dimension::Length)?,
        };
        for (axis, quantity) in quantities.iter().enumerate() {
            let column = columns.find(quantity)?.ok_or_else(|| table.lacks(quantity))?;
            rows.read_axis(&columns, &column, named, axis)?;
        }
        if !rows.bounds.is_empty() && rows.bounds.len() < rows.axes.len() {
            bail!("only some coordinates have _min and _max columns; give them for all or none");
        }
        if named == Coordinates::Cylindrical && table.names[rows.axes[0].0] == "r" {
            columns.warn("beside z, the column r is read as the cylindrical radius R".into());
        }

        let density = gas::density(&columns)?;
        let velocity = rows.read_velocity(&columns, quantities)?;
        let temperature = gas::temperature(&columns)?;
        let subgrid_columns = gas::subgrid_columns(&columns)?;
        warnings.extend(columns.warnings.take());
        rows.gas =
            Cells { density, temperature, velocity, subgrid_columns, source_rows: table.source_rows() };
        if let Some(rate) = spec.frame_rotation {
            rows.leave_frame(rate.cgs())?;
        }
        rows.gas.validate(star.temperature.cgs(), &|row| table.place(row))?;
        rows.drop_constant_angles(warnings);
        if rows.scattered && !rows.can_scatter() {
            bail!("scattered applies only to a table with three coordinates and no wedges");
        }
        Ok(rows)
    }

    fn read_axis(
        &mut self,
        columns: &Columns,
        column: &ModelColumn,
        named: Coordinates,
        axis: usize,
    ) -> Result<()> {
        let name = columns.name(column);
        let (dimension, scale) = if named.is_angle(axis) {
            (Dimension::Angle, columns.angle_scale(column, axis == 1)?)
        } else {
            (Dimension::Length, columns.scale(column, Dimension::Length)?)
        };
        let values = columns.scaled(column, scale)?;
        let (allowed, meaning) = match (self.coordinates, axis) {
            (Coordinates::Spherical | Coordinates::Cylindrical, 0) => {
                (0.0..=MAX_COORDINATE, "a radius is from 0 to 1e35 cm")
            }
            (Coordinates::Spherical, 1) if self.wedges.is_none() => {
                (-1e-6..=1.001 * PI, "theta runs from 0 at +z to π (180°) at −z, and is not a latitude")
            }
            _ => (-MAX_COORDINATE..=MAX_COORDINATE, "a coordinate is within ±1e35 cm"),
        };
        if let Some(row) = values.iter().position(|value| !allowed.contains(value)) {
            let found = self.table.columns[column.index][row];
            return Err(input_error!("{name} is {found:e}, but {meaning}").at(self.table.place(row)));
        }
        if let (Some(lower), Some(upper)) =
            (columns.find(&format!("{name}_min"))?, columns.find(&format!("{name}_max"))?)
        {
            // An edge with no unit of its own has that of its centre.
            let edges = |edge: ModelColumn| match edge.unit {
                Some(_) => columns.cgs_quietly(&edge, dimension),
                None => columns.scaled(&ModelColumn { index: edge.index, unit: column.unit.clone() }, scale),
            };
            let (lower, upper) = (edges(lower)?, edges(upper)?);
            let sound = |row: usize| {
                let (lower, upper) = (lower[row], upper[row]);
                lower < upper && upper - lower < MAX_COORDINATE && (lower..=upper).contains(&values[row])
            };
            if let Some(row) = (0..values.len()).find(|&row| !sound(row)) {
                let problem =
                    format!("the cell has no width in {name}, or its edges do not enclose its centre");
                return Err(Error::input(problem).at(self.table.place(row)));
            }
            self.bounds.push([lower, upper]);
        }
        self.axes.push((column.index, values));
        Ok(())
    }

    /// Components are named after their axes, or numbered in the order of the coordinate columns.
    fn read_velocity(&self, columns: &Columns, quantities: &[&str]) -> Result<Vec<DVec3>> {
        let mut velocity = vec![DVec3::ZERO; self.table.rows()];
        for axis in 0..3 {
            let own = self.axes.get(axis).map(|own| own.0);
            let number = 1 + own.map_or(axis, |own| self.axes.iter().filter(|other| other.0 < own).count());
            let beside_y = (quantities.get(1) == Some(&"y")).then_some(&"z");
            let mut names = Vec::from_iter(quantities.get(axis).or(beside_y).map(|name| format!("v_{name}")));
            names.push(format!("v_{}", self.coordinates.names()[axis]));
            names.extend(
                ["v", "velocity"]
                    .map(String::from)
                    .into_iter()
                    .filter(|_| axis == 0 && quantities.len() == 1),
            );
            // A snapshot may hold both, and then the momentum is what its code evolved.
            let momentum = format!("m{number}");
            names.extend([momentum.clone(), format!("v{number}")]);
            let found = names.iter().find_map(|name| Some((name, columns.find(name).transpose()?)));
            let Some((name, column)) = found else {
                let optional = own.is_none() || self.coordinates == Coordinates::Cylindrical && axis == 2;
                if optional {
                    continue;
                }
                return Err(self.table.lacks(&format!("{}, so the velocity is missing", names[0])));
            };
            let mut values = columns.cgs(&column?, Dimension::Speed)?;
            if *name == momentum {
                let density =
                    columns.find("rho")?.ok_or_else(|| self.table.lacks("rho to divide the momentum by"))?;
                let density = columns.scaled(&density, 1.0)?;
                for (value, rho) in values.iter_mut().zip(density).filter(|pair| pair.1 != 0.0) {
                    *value /= rho;
                }
            }
            velocity.iter_mut().zip(values).for_each(|(v, value)| v[axis] = value);
        }
        Ok(velocity)
    }

    /// Adds the motion of a frame that turns about +z at `rate`, in rad/s.
    fn leave_frame(&mut self, rate: f64) -> Result<()> {
        let is_flat = self.axes.get(1).is_none_or(|(_, values)| values.iter().all(|&it| it == values[0]));
        if is_flat || self.wedges.is_some() {
            bail!(
                "[model] frame_rotation needs a model with an axis, and one in r alone or in wedges has none; remove it"
            );
        }
        for row in 0..self.gas.len() {
            let q = self.position(row);
            self.gas.velocity[row] += rate
                * match self.coordinates {
                    Coordinates::Spherical => DVec3::Z * q.x * q.y.sin(),
                    Coordinates::Cylindrical => DVec3::Z * q.x,
                    Coordinates::Cartesian => DVec3::Z.cross(q),
                };
        }
        Ok(())
    }

    /// An angle with one value is one that the model does not depend on.
    fn drop_constant_angles(&mut self, warnings: &mut Vec<String>) {
        while let Some((_, values)) = self.axes.last()
            && self.coordinates.is_angle(self.axes.len() - 1)
            && values.iter().all(|&value| value == values[0])
        {
            self.axes.pop();
            self.bounds.truncate(self.axes.len());
        }
        if self.axes.len() == 1 {
            (self.wedges, self.is_box) = (None, false);
            if self.gas.velocity.iter().any(|v| v.y != 0.0 || v.z != 0.0) {
                warnings.push(
                    "a model in r alone flows radially, so its other velocity components are not used".into(),
                );
                self.gas.velocity.iter_mut().for_each(|v| *v = DVec3::X * v.x);
            }
        }
    }

    pub fn can_scatter(&self) -> bool {
        self.axes.len() == 3 && self.wedges.is_none()
    }

    /// The coordinates of a row, with 0 for those that the model does not depend on.
    pub fn position(&self, row: usize) -> DVec3 {
        DVec3::from([0, 1, 2].map(|axis| self.axes.get(axis).map_or(0.0, |axis| axis.1[row])))
    }

    /// A point for a message, in the table's own names and units. Each coordinate is that of one row.
    pub fn describe(&self, rows: &[usize]) -> String {
        let coordinate = |((column, _), &row): (&(usize, _), &usize)| {
            format!("{} = {}", self.table.names[*column], brief_number(self.table.columns[*column][row]))
        };
        self.axes.iter().zip(rows).map(coordinate).collect::<Vec<_>>().join(", ")
    }

    /// The rows as Cartesian points with Cartesian velocities.
    pub fn into_points(mut self) -> (Vec<DVec3>, Cells) {
        let positions: Vec<DVec3> =
            (0..self.gas.len()).map(|row| self.coordinates.point(self.position(row))).collect();
        if self.coordinates != Coordinates::Cartesian {
            for (v, &x) in self.gas.velocity.iter_mut().zip(&positions) {
                *v = self.coordinates.basis(x) * *v;
            }
        }
        (positions, self.gas)
    }
}

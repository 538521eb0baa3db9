//! The model grid: the state of the gas everywhere between the star and the outer sphere.

use std::sync::OnceLock;

use glam::DVec3;
use xxhash_rust::xxh3::Xxh3;

use super::field::Field;
use super::law::RadialLaw;
use super::subgrid::SubgridLaw;
use crate::error::Result;
use crate::mesh::{
    CellLayout, Cells, Coordinates, Faces, Mesh, MirrorImages, Passage, Patch, Places, ROUNDING, Subgrid,
    Symmetry, Ticks, even_directions, is_void,
};
use crate::units::constants::LIGHT_SPEED;

/// Below this speed, cm/s, thermal motion outweighs the flow.
pub(crate) const STATIC_SPEED: f64 = 1e6;

/// Where the velocity comes from.
pub(super) enum Flow {
    /// It is interpolated between the cells.
    Sampled,
    Law(RadialLaw),
    /// The same, with the speed of rotation at the star's equator.
    RotatingLaw(RadialLaw, f64),
    Closure(Field),
}

/// The cells and the flow of a model, before the checks and sub-grid laws that all kinds have in common.
pub(super) struct Draft {
    pub layout: CellLayout,
    pub flow: Flow,
    /// The radii of the star and of the outer sphere.
    pub shell: [f64; 2],
    /// Where the model came from, for its description.
    pub origin: String,
    /// The time of a snapshot, in its code's unit.
    pub time: Option<f64>,
    pub warnings: Vec<String>,
}

impl Draft {
    /// A model on a spherical mesh whose cells are computed, and not read.
    pub fn spherical(ticks: Vec<Ticks>, wedges: Option<u32>, cells: Cells, shell: [f64; 2]) -> Result<Self> {
        let mut warnings = Vec::new();
        let mesh = Mesh::new(Coordinates::Spherical, ticks, wedges, cells, &mut warnings)?;
        let layout = CellLayout::Mesh(Box::new(mesh));
        Ok(Self { layout, flow: Flow::Sampled, shell, origin: String::new(), time: None, warnings })
    }
}

/// A wind in cgs units, with the star at the origin.
///
/// It fills the exact shell between the star and the outer sphere. What a table does not cover is
/// empty, but has a velocity. Tiles and mirror images share one cell.
pub(crate) struct Wind {
    pub(super) layout: CellLayout,
    flow: Flow,
    shell: [f64; 2],
    origin: String,
    warnings: Vec<String>,
    time: Option<f64>,
    /// The velocities as they were given, if any have been replaced by the flow of the gas.
    given_velocity: Option<Vec<DVec3>>,
    max_speed: f64,
    volumes: OnceLock<Vec<f64>>,
    /// The mass of the sampled density over that of the cells.
    pub(super) sampled: OnceLock<f64>,
}

impl Wind {
    /// Finishes a draft. The sub-grid `laws` take the place of the columns of a table.
    pub(super) fn new(draft: Draft, laws: &[SubgridLaw]) -> Result<Self> {
        let Draft { layout, flow, shell, origin, time, warnings } = draft;
        let (given_velocity, max_speed, volumes, sampled) = Default::default();
        let mut wind =
            Self { layout, flow, shell, origin, warnings, time, given_velocity, max_speed, volumes, sampled };
        wind.fill_voids()?;
        for law in laws {
            let value =
                |cell: usize| law.at(|| wind.centre(cell).length(), wind.gas().velocity[cell].length());
            let column = (0..wind.cells()).map(value).collect();
            let cells = match &mut wind.layout {
                CellLayout::Mesh(mesh) => &mut mesh.cells,
                CellLayout::Points(points) => &mut points.cells,
            };
            cells.subgrid_columns[law.subgrid as usize] = column;
        }
        // The centres miss the two spheres, where a wind is often fastest and laws often fail.
        wind.max_speed = wind.gas().velocity.iter().map(|v| v.length_squared()).fold(0.0, f64::max).sqrt();
        for x in even_directions(512).flat_map(|direction| shell.map(|radius| direction * radius)) {
            let speed = wind.velocity(x).length();
            if speed.is_nan() || speed >= LIGHT_SPEED {
                bail!(
                    "{}: at the edge of the wind, at {:.4} Rstar, the speed is {speed:.4e} cm/s; it must be \
                     below the speed of light",
                    wind.origin,
                    x / shell[0]
                );
            }
            wind.max_speed = wind.max_speed.max(speed);
        }
        wind.warn_of_unit_mistakes();
        Ok(wind)
    }

    /// This wind as the lateral average of `whole`, whose warnings and time it takes.
    pub(super) fn averaged_from(mut self, whole: Self) -> Self {
        self.warnings.retain(|warning| !whole.warnings.contains(warning));
        if let CellLayout::Mesh(mesh) = &mut self.layout {
            mesh.cells.source_rows.clear();
        }
        let origin = format!("lateral average of {}", whole.origin);
        Self { origin, time: whole.time, warnings: [whole.warnings, self.warnings].concat(), ..self }
    }

    /// Takes the velocity of empty cells, and of those in the star, from the gas around them.
    fn fill_voids(&mut self) -> Result<()> {
        let radius = |cell: usize| match &self.layout {
            CellLayout::Mesh(mesh) => mesh.radius(cell),
            CellLayout::Points(points) => points.positions[cell].length(),
        };
        let void: Vec<bool> =
            (0..self.cells()).map(|cell| is_void(self.density(cell), radius(cell), self.shell[0])).collect();
        if void.contains(&true) && void.contains(&false) {
            self.given_velocity = Some(self.gas().velocity.clone());
            match &mut self.layout {
                CellLayout::Mesh(mesh) => mesh.fill(&void),
                CellLayout::Points(points) => points.fill(&void)?,
            }
        }
        Ok(())
    }

    /// Whether the velocity of any cell is that of the gas around it, and not its own.
    pub fn has_voids(&self) -> bool {
        self.given_velocity.is_some()
    }

    /// The velocities of the cells as the model gave them.
    pub(super) fn given_velocity(&self) -> &[DVec3] {
        self.given_velocity.as_ref().unwrap_or(&self.gas().velocity)
    }

    /// The time of a snapshot, in its code's unit.
    pub fn time(&self) -> Option<f64> {
        self.time
    }

    fn warn_of_unit_mistakes(&mut self) {
        let most = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
        let (density, temperature) = (most(&self.gas().density), most(&self.gas().temperature));
        let speed = self.max_speed;
        let checks = [
            (speed > 0.0 && speed < 1e5, format!("the speed is at most {speed:.3} cm/s"), "velocity"),
            (density > 1e-4, format!("the density reaches {density:.3e} g/cm3"), "density"),
            (temperature < 100.0, format!("the temperature is at most {temperature:.3} K"), "temperature"),
        ];
        for (_, finding, quantity) in checks.into_iter().filter(|check| check.0) {
            self.warnings
                .push(format!("{finding}, which is unlike a stellar wind; check the unit of {quantity}"));
        }
        if density == 0.0 {
            self.warnings.push("the density is zero everywhere, so the wind is empty".into());
        }
    }

    #[inline]
    pub(super) fn gas(&self) -> &Cells {
        match &self.layout {
            CellLayout::Mesh(mesh) => &mesh.cells,
            CellLayout::Points(points) => &points.cells,
        }
    }

    #[inline]
    pub fn star_radius(&self) -> f64 {
        self.shell[0]
    }

    #[inline]
    pub fn outer_radius(&self) -> f64 {
        self.shell[1]
    }

    /// The mesh, if it is spherical.
    pub(super) fn spherical_mesh(&self) -> Option<&Mesh> {
        let CellLayout::Mesh(mesh) = &self.layout else { return None };
        (mesh.coordinates == Coordinates::Spherical).then_some(mesh)
    }

    /// Where a spherical mesh starts, which may be inside the star. For any other layout, the star's radius.
    pub fn innermost_radius(&self) -> f64 {
        self.spherical_mesh().map_or(self.shell[0], |mesh| mesh.ticks[0].span()[0])
    }

    pub fn symmetry(&self) -> Symmetry {
        match &self.layout {
            CellLayout::Mesh(mesh) => mesh.symmetry(),
            CellLayout::Points(_) => Symmetry::None,
        }
    }

    pub fn images(&self) -> MirrorImages {
        match &self.layout {
            CellLayout::Mesh(mesh) => mesh.images(),
            CellLayout::Points(_) => MirrorImages { wedges: 1, mirrored: false, turns: 1 },
        }
    }

    /// The number of distinct cells.
    pub fn cells(&self) -> usize {
        self.gas().len()
    }

    /// The row of the model's table that a cell is from, counted from 0.
    pub fn source_row(&self, cell: usize) -> Option<u64> {
        self.gas().source_rows.get(cell).map(|&row| row.into())
    }

    /// The density of a cell, averaged over clumps and the voids between them.
    #[inline]
    pub fn density(&self, cell: usize) -> f64 {
        self.gas().density[cell]
    }

    /// The temperature of a cell. It is positive even where the cell is empty.
    #[inline]
    pub fn temperature(&self, cell: usize) -> f64 {
        self.gas().temperature[cell]
    }

    #[inline]
    pub fn filling_factor(&self, cell: usize) -> f64 {
        self.gas().subgrid(Subgrid::Filling, cell)
    }

    /// The normalised fraction of velocity space that clumps cover. At 1 they are thin in lines.
    #[inline]
    pub fn velocity_filling_factor(&self, cell: usize) -> f64 {
        self.gas().subgrid(Subgrid::VelocityFilling, cell)
    }

    /// The density between the clumps, over the mean.
    #[inline]
    pub fn interclump_density(&self, cell: usize) -> f64 {
        self.gas().subgrid(Subgrid::Interclump, cell)
    }

    /// The mean free path between clumps. At 0 they are thin in the continuum.
    #[inline]
    pub fn porosity_length(&self, cell: usize) -> f64 {
        self.gas().subgrid(Subgrid::PorosityLength, cell)
    }

    /// The Doppler parameter b of unresolved motions, without the thermal ones.
    #[inline]
    pub fn turbulence(&self, cell: usize) -> f64 {
        self.gas().subgrid(Subgrid::Turbulence, cell)
    }

    /// Whether any cell is turbulent. It looks at them all.
    pub fn has_turbulence(&self) -> bool {
        self.gas().subgrid_columns[Subgrid::Turbulence as usize].iter().any(|&speed| speed > 0.0)
    }

    /// Whether the model gives this property, as a key or as a column.
    pub fn has_subgrid(&self, property: Subgrid) -> bool {
        self.gas().given_subgrid().any(|given| given.0 == property)
    }

    /// A point in a cell, which is inside the wind if any of the cell is.
    pub fn centre(&self, cell: usize) -> DVec3 {
        match &self.layout {
            CellLayout::Mesh(mesh) => mesh.centre(cell, self.shell),
            CellLayout::Points(points) => points.centre(cell, self.shell),
        }
    }

    /// The exact volume of each cell within the wind, summed over its tiles and mirror images.
    pub fn volumes(&self) -> &[f64] {
        self.volumes.get_or_init(|| match &self.layout {
            CellLayout::Mesh(mesh) => mesh.volumes(self.shell),
            CellLayout::Points(points) => points.volumes(self.shell),
        })
    }

    #[inline]
    fn holds(&self, x: DVec3) -> bool {
        let [inner, outer] = [self.shell[0] * (1.0 - ROUNDING), self.shell[1] * (1.0 + ROUNDING)];
        (inner * inner..=outer * outer).contains(&x.length_squared())
    }

    /// The cell at a point, unless that is outside the wind or in a part that no cell covers.
    pub fn locate(&self, x: DVec3) -> Option<usize> {
        match &self.layout {
            _ if !self.holds(x) => None,
            CellLayout::Mesh(mesh) => mesh.locate(x),
            CellLayout::Points(points) => Some(points.nearest(x)),
        }
    }

    /// The cell at a point, and the density there.
    ///
    /// Between centres it is a power law in 1D and multilinear in 2D and 3D. It is uniform in the
    /// cell of a scattered point, and zero throughout an empty cell.
    #[inline]
    pub fn matter(&self, x: DVec3) -> Option<(usize, f64)> {
        match &self.layout {
            _ if !self.holds(x) => None,
            CellLayout::Mesh(mesh) => mesh.matter(x),
            CellLayout::Points(points) => {
                let cell = points.nearest(x);
                Some((cell, points.cells.density[cell]))
            }
        }
    }

    /// The velocity at a point in the wind. It is continuous.
    #[inline]
    pub fn velocity(&self, x: DVec3) -> DVec3 {
        match (&self.flow, &self.layout) {
            (Flow::Law(law), _) => {
                let r = x.length();
                if r > 0.0 { x * (law.speed(r) / r) } else { DVec3::ZERO }
            }
            (Flow::RotatingLaw(law, speed), _) => law.rotating(x, speed * self.shell[0]),
            (Flow::Closure(field), layout) => match (field.at(x, self.shell), layout) {
                (gas, CellLayout::Mesh(mesh)) if gas.density == 0.0 && self.has_voids() => mesh.velocity(x),
                (gas, _) => gas.velocity,
            },
            (Flow::Sampled, CellLayout::Mesh(mesh)) => mesh.velocity(x),
            (Flow::Sampled, CellLayout::Points(points)) => points.velocity(x),
        }
    }

    /// Whether look-ups are much quicker many at a time, at places that lie close together.
    pub fn is_scattered(&self) -> bool {
        matches!(self.layout, CellLayout::Points(_))
    }

    /// [`Self::velocity`] at each place.
    pub fn velocities(&self, places: &[DVec3]) -> Vec<DVec3> {
        match &self.layout {
            CellLayout::Points(points) => points.velocities(places),
            CellLayout::Mesh(_) => places.iter().map(|&x| self.velocity(x)).collect(),
        }
    }

    /// [`Self::locate`] at each place.
    pub fn locate_all(&self, places: &[DVec3]) -> Vec<Option<usize>> {
        match &self.layout {
            CellLayout::Points(points) => {
                let cells = points.all_nearest(places).into_iter().zip(places);
                cells.map(|(cell, &x)| self.holds(x).then_some(cell)).collect()
            }
            CellLayout::Mesh(_) => places.iter().map(|&x| self.locate(x)).collect(),
        }
    }

    /// The density of [`Self::matter`] at each place, or 0.
    pub fn densities(&self, places: &[DVec3]) -> Vec<f64> {
        if self.is_scattered() {
            self.locate_all(places).into_iter().map(|cell| cell.map_or(0.0, |it| self.density(it))).collect()
        } else {
            places.iter().map(|&x| self.matter(x).map_or(0.0, |matter| matter.1)).collect()
        }
    }

    /// The passage from `x` along a unit `direction`, for about `limit` at most.
    #[inline]
    pub fn passage(&self, x: DVec3, direction: DVec3, limit: f64) -> Passage {
        self.layout.passage(x, direction, limit)
    }

    pub fn faces(&self) -> Faces<'_> {
        Faces::new(&self.layout, self.shell)
    }

    /// What [`Self::place`] needs.
    pub fn places(&self) -> Places {
        Places::new(&self.layout, self.shell)
    }

    /// A place in a cell for three random `uniforms` in (0, 1), and the volume that it stands for.
    /// A draw may miss.
    pub fn place(&self, places: &Places, cell: usize, uniforms: [f64; 3]) -> Option<(DVec3, f64)> {
        let drawn = places.draw(&self.layout, cell, self.volumes()[cell], uniforms);
        drawn.filter(|place| self.locate(place.0) == Some(cell))
    }

    /// The paper's velocity: the components of the nearest cell, along the unit vectors at `x`.
    pub fn cell_velocity(&self, x: DVec3) -> DVec3 {
        match (&self.flow, &self.layout) {
            (Flow::Sampled, CellLayout::Mesh(mesh)) => mesh.cell_velocity(x),
            (Flow::Sampled, CellLayout::Points(points)) => points.cells.velocity[points.nearest(x)],
            _ => self.velocity(x),
        }
    }

    /// An upper bound on [`Self::matter`] in a patch, and on the density of each cell that touches it.
    pub fn max_density(&self, patch: &Patch) -> f64 {
        match &self.layout {
            CellLayout::Mesh(mesh) => mesh.max_density(patch),
            CellLayout::Points(points) => points.max_density(patch),
        }
    }

    /// Radii from the star to the outer sphere: those of a spherical mesh, or about a cell apart.
    pub fn radial_edges(&self) -> Vec<f64> {
        match &self.layout {
            CellLayout::Mesh(mesh) => mesh.radial_edges(self.shell),
            CellLayout::Points(points) => points.radial_edges(self.shell),
        }
    }

    /// Whether every cell lies between two neighbours of [`Self::radial_edges`].
    pub fn has_shells(&self) -> bool {
        self.spherical_mesh().is_some()
    }

    /// The radii of the centres in the wind, where the velocity of a spherical mesh has its kinks.
    pub fn radial_centres(&self) -> Vec<f64> {
        let Some(mesh) = self.spherical_mesh() else { return Ticks::between(self.radial_edges()).centres };
        // Where a table ends inside the wind, its velocity turns from a line into a constant.
        let (ticks, [inner, outer]) = (&mesh.ticks[0], self.shell);
        let [first, last] = ticks.span().map(|end| Some(end).filter(|&r| r > inner && r < outer));
        let centres = ticks.centres.iter().copied().filter(|r| (inner..=outer).contains(r));
        let mut radii: Vec<f64> = first.into_iter().chain(centres).chain(last).collect();
        radii.dedup();
        radii
    }

    /// The highest speed at the centres and at sample points on the two spheres.
    pub fn max_speed(&self) -> f64 {
        self.max_speed
    }

    /// The velocity law, if the wind is a β law or homologous, and does not rotate.
    pub fn law(&self) -> Option<RadialLaw> {
        if let Flow::Law(law) = self.flow { Some(law) } else { None }
    }

    /// The law of the radial speed, also if the wind rotates.
    pub fn radial_law(&self) -> Option<RadialLaw> {
        if let Flow::Law(law) | Flow::RotatingLaw(law, _) = self.flow { Some(law) } else { None }
    }

    /// A hash of the cells and their arrangement. A closure enters through its samples.
    pub fn fingerprint(&self) -> u64 {
        let mut hash = Xxh3::new();
        let mut add =
            |values: &mut dyn Iterator<Item = f64>| values.for_each(|it| hash.update(&it.to_le_bytes()));
        add(&mut self.shell.into_iter().chain([f64::from(matches!(self.flow, Flow::Sampled))]));
        match &self.layout {
            CellLayout::Mesh(mesh) => {
                add(&mut [mesh.coordinates as u32, mesh.wedges.unwrap_or(0)].into_iter().map(f64::from));
                for ticks in &mesh.ticks {
                    add(&mut ticks.centres.iter().chain(&ticks.edges).copied());
                }
            }
            CellLayout::Points(points) => add(&mut points.positions.iter().flat_map(DVec3::to_array)),
        }
        let gas = self.gas();
        let filling = &gas.subgrid_columns[Subgrid::Filling as usize];
        add(&mut gas.density.iter().chain(&gas.temperature).chain(filling).copied());
        add(&mut self.given_velocity().iter().flat_map(DVec3::to_array));
        // A model without the other sub-grid properties keeps the hash that checkpoints of format 1 hold.
        for (subgrid, column) in gas.given_subgrid().filter(|given| given.0 != Subgrid::Filling) {
            add(&mut [f64::from(subgrid as u8)].iter().chain(column).copied());
        }
        hash.digest()
    }

    /// What looks wrong in the model, or had to be assumed.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Where the model came from.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The number of cells and their coordinates, in words.
    pub fn arrangement(&self) -> String {
        match &self.layout {
            CellLayout::Mesh(mesh) => {
                let counts: Vec<String> = mesh.ticks.iter().map(|ticks| ticks.len().to_string()).collect();
                let names = mesh.coordinates.names()[..counts.len()].join(", ");
                let images = match mesh.wedges {
                    Some(wedges) => format!(", tiled in {wedges} wedges"),
                    None if mesh.mirrored => ", mirrored in the equator".into(),
                    None => String::new(),
                };
                format!("{} cells in ({names}){images}", counts.join(" × "))
            }
            CellLayout::Points(points) => format!("{} scattered points", points.positions.len()),
        }
    }

    /// The model in one line.
    pub fn description(&self) -> String {
        let cells = self.arrangement();
        let (radius, speed) = (self.shell[1] / self.shell[0], self.max_speed / 1e5);
        format!("{}: {cells}, out to {radius:.2} R*, up to {speed:.0} km/s", self.origin)
    }
}

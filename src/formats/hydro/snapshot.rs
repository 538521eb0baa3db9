//! Blocks of cells in a code's own coordinates, and the columns that they become.

use crate::error::Result;
use crate::formats::source::{Contents, Hints};
use crate::machine::check_memory;
use crate::mesh::{Coordinates, Ticks, check_count};
use crate::tables::text::NumberTable;

/// The most variables in a snapshot.
pub(super) const MAX_VARIABLES: usize = 1000;

/// The names that codes give the variables of a model, in lower case. `#` stands for a component.
const VARIABLES: [(&str, &[&str]); 6] = [
    ("rho", &["rho", "density", "dens"]),
    ("p", &["prs", "press", "pressure"]),
    ("e", &["etot", "total_energy"]),
    ("v#", &["vx#", "vel#", "velocity#"]),
    ("m#", &["mom#", "momentum#"]),
    ("b#", &["bx#", "bcc#", "cell_centered_b#"]),
];

/// What the three axes of a code are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Geometry {
    Cartesian,
    /// (R, z, φ).
    Cylindrical,
    /// (R, φ, z).
    Polar,
    Spherical,
}

impl Geometry {
    fn names(self) -> [&'static str; 3] {
        match self {
            Self::Cartesian => Coordinates::Cartesian.names(),
            Self::Cylindrical => Coordinates::Cylindrical.names(),
            Self::Polar => ["R", "phi", "z"],
            Self::Spherical => Coordinates::Spherical.names(),
        }
    }

    /// What the user says that unnamed axes are, for a code whose cylinder is `cylinder`.
    pub fn hinted(hints: &Hints, cylinder: Self) -> Option<Self> {
        hints.coordinates.map(|coordinates| match coordinates {
            Coordinates::Cartesian => Self::Cartesian,
            Coordinates::Cylindrical => cylinder,
            Coordinates::Spherical => Self::Spherical,
        })
    }
}

/// The cells of a block run fastest along its first axis. Nothing depends on an axis of one cell, unless
/// it is split.
pub(super) struct Snapshot {
    /// `None` if the file does not say, and then the axes are called x, y and z.
    pub geometry: Option<Geometry>,
    pub blocks: Vec<[Ticks; 3]>,
    /// The axes along which a block is one cell, but has other blocks beside it.
    pub split_axes: [bool; 3],
    /// Each has the cells of all blocks in turn.
    pub variables: Vec<(String, Vec<f64>)>,
    pub time: Option<f64>,
    pub warnings: Vec<String>,
}

/// Refuses a snapshot whose columns would not fit in memory.
pub(super) fn check_size(cells: f64, variables: usize) -> Result<()> {
    if variables > MAX_VARIABLES {
        return Err(limit_error!("there are {variables} variables, and the limit is {MAX_VARIABLES}"));
    }
    check_count(cells, "use a coarser snapshot")?;
    check_memory(
        8.0 * cells * (variables + 30) as f64,
        "this snapshot",
        "use a coarser one, or fewer variables",
    )
}

/// The name that the model knows a variable by, if it does.
fn usual_name(name: &str) -> Option<String> {
    let name = name.to_lowercase();
    let (pattern, component) = match name.strip_suffix(['1', '2', '3']) {
        Some(stem) => (format!("{stem}#"), &name[stem.len()..]),
        None => (name.clone(), ""),
    };
    VARIABLES.iter().find(|it| it.1.contains(&&*pattern)).map(|it| it.0.replace('#', component))
}

impl Snapshot {
    /// One row per cell, with its centre and edges, and the variables.
    pub fn contents(self) -> Result<Contents> {
        let Self { geometry, blocks, split_axes, mut variables, time, warnings } = self;
        let names = geometry.unwrap_or(Geometry::Cartesian).names();
        let counts = blocks.first().map_or([0; 3], |block| block.each_ref().map(Ticks::len));
        let cells: usize = counts.iter().product();
        let varies = [0, 1, 2].map(|axis| counts[axis] > 1 || split_axes[axis]);
        if names[0] == "R" && varies[1..] == [false; 2] {
            bail!("a line along the cylindrical radius does not fill space; a model needs z too");
        }
        let mut table = NumberTable::default();
        for axis in (0..3).filter(|&axis| varies[axis]) {
            let stride: usize = counts[..axis].iter().product();
            for (suffix, edge) in [("", None), ("_min", Some(0)), ("_max", Some(1))] {
                let mut column = Vec::with_capacity(cells * blocks.len());
                for ticks in blocks.iter().map(|block| &block[axis]) {
                    let along = edge.map_or(&ticks.centres[..], |edge| &ticks.edges[edge..][..counts[axis]]);
                    column.extend(
                        along.iter().flat_map(|&at| std::iter::repeat_n(at, stride)).cycle().take(cells),
                    );
                }
                table.push(&format!("{}{suffix}", names[axis]), column);
            }
        }

        let has_velocity =
            variables.iter().any(|it| usual_name(&it.0).is_some_and(|it| it == "v1" || it == "m1"));
        for (name, _) in &mut variables {
            // A potential called phi, or a v² called v2, must not pass for what the model calls so.
            let is_component = has_velocity && ["v1", "v2", "v3", "m1", "m2", "m3"].contains(&&**name);
            let clashes =
                is_component || ["x", "y", "z", "r", "theta", "phi"].contains(&&*name.to_lowercase());
            // Brackets hold an index here, and no unit.
            let plain = name.replace(['[', '('], "_").replace([']', ')'], "");
            *name = usual_name(name).unwrap_or_else(|| plain + if clashes { "_variable" } else { "" });
        }
        let find = |name: &str| variables.iter().find(|it| it.0 == name).map(|it| &it.1);
        for (component, name) in (1..).zip(names) {
            if let (None, Some(momentum), Some(density)) =
                (find(&format!("v{component}")), find(&format!("m{component}")), find("rho"))
            {
                let speeds =
                    momentum.iter().zip(density).map(|(m, &rho)| if rho == 0.0 { 0.0 } else { m / rho });
                table.push(&format!("v_{name}"), speeds.collect());
            }
        }
        for (name, values) in variables {
            let axis = ["v1", "v2", "v3"].iter().position(|it| *it == name);
            table.push(&axis.map_or(name, |axis| format!("v_{}", names[axis])), values);
        }
        Ok(Contents { warnings, time, lacks_geometry: geometry.is_none(), ..table.into() })
    }
}

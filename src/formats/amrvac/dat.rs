//! MPI-AMRVAC snapshots (`.dat`), as its `doc/fileformat.md` describes them.

use crate::error::{Error, Result};
use crate::formats::source::{Contents, Hints, Source, push_axis};
use crate::mesh::{Coordinates, check_count};
use crate::tables::text::NumberTable;

const VERSIONS: std::ops::RangeInclusive<u32> = 3..=5;
const MAX_VARIABLES: usize = 1000;
const MAX_LEVELS: usize = 30;
const MAX_GHOST_CELLS: usize = 64;
const NAME_BYTES: usize = 16;

/// Whether a file is big-endian, if it starts with a known version and the offset of its tree.
fn byte_order(bytes: &[u8]) -> Option<bool> {
    let word = *bytes.first_chunk()?;
    [false, true].into_iter().find(|&big| {
        VERSIONS.contains(&if big { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    })
}

/// A place in the file, from which values are read in turn.
struct DatCursor<'a> {
    bytes: &'a [u8],
    at: usize,
    big_endian: bool,
}

impl<'a> DatCursor<'a> {
    fn take(&mut self, count: usize, what: &str) -> Result<&'a [u8]> {
        let taken = self.bytes.get(self.at..).and_then(|rest| rest.get(..count)).ok_or_else(|| {
            let size = self.bytes.len();
            input_error!("the snapshot is truncated: it has {size} bytes, and {what} would end beyond them")
        })?;
        self.at += count;
        Ok(taken)
    }

    fn word<const N: usize>(&mut self, what: &str) -> Result<[u8; N]> {
        let mut word = [0; N];
        word.copy_from_slice(self.take(N, what)?);
        if self.big_endian {
            word.reverse();
        }
        Ok(word)
    }

    fn integer(&mut self, what: &str, least: usize, most: usize) -> Result<usize> {
        let value = i32::from_le_bytes(self.word(what)?);
        usize::try_from(value).ok().filter(|value| (least..=most).contains(value)).ok_or_else(|| {
            input_error!("the snapshot is damaged: {what} is {value}, and should be {least} to {most}")
        })
    }

    fn real(&mut self, what: &str) -> Result<f64> {
        self.word(what).map(f64::from_le_bytes)
    }

    fn name(&mut self, what: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(self.take(NAME_BYTES, what)?).trim_matches([' ', '\0']).into())
    }

    fn several<T>(&mut self, count: usize, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..count).map(|_| read(self)).collect()
    }
}

struct DatHeader {
    tree_offset: usize,
    levels: usize,
    leaves: usize,
    parents: usize,
    /// For each axis, the lower and upper end of the domain.
    domain: Vec<(f64, f64)>,
    /// The cells along each axis: of the whole base level, and of one block.
    base_cells: Vec<usize>,
    block_cells: Vec<usize>,
    geometry: String,
    variables: Vec<String>,
    gamma: Option<f64>,
    time: f64,
}

impl DatHeader {
    fn read(file: &mut DatCursor) -> Result<Self> {
        let most = i32::MAX as usize;
        let version = file.integer("the version", 0, most)?;
        let tree_offset = file.integer("the offset of the tree", 0, most)?;
        file.take(4, "the header")?;
        let variables = file.integer("the number of variables", 1, MAX_VARIABLES)?;
        file.integer("the number of vector components", 1, 3)?;
        let axes = file.integer("the number of dimensions", 1, 3)?;
        let levels = file.integer("the number of levels", 1, MAX_LEVELS)?;
        let leaves = file.integer("the number of blocks", 1, most)?;
        let parents = file.integer("the number of parent blocks", 0, most)?;
        file.take(4, "the header")?;
        let time = file.real("the header")?;
        let lower = file.several(axes, |file| file.real("the domain"))?;
        let domain: Vec<_> =
            lower.into_iter().zip(file.several(axes, |file| file.real("the domain"))?).collect();
        if let Some((lower, upper)) =
            domain.iter().find(|(lower, upper)| !(lower < upper && (upper - lower).is_finite()))
        {
            bail!("the snapshot is damaged: its domain runs from {lower:e} to {upper:e}");
        }
        let base_cells = file.several(axes, |file| file.integer("the number of cells", 1, most))?;
        let block_cells = file.several(axes, |file| file.integer("the size of a block", 1, most))?;
        let mut geometry = String::new();
        if version >= 5 {
            file.take(4 * axes, "the header")?;
            geometry = file.name("the geometry")?.to_lowercase();
            file.take(4, "the header")?;
        }
        let variables = file.several(variables, |file| file.name("the names of the variables"))?;
        file.name("the type of physics")?;
        let count = file.integer("the number of parameters", 0, MAX_VARIABLES)?;
        let values = file.several(count, |file| file.real("the parameters"))?;
        let names = file.several(count, |file| file.name("the parameters"))?;
        let gamma = names.iter().position(|name| name == "gamma").map(|index| values[index]);
        Ok(Self {
            tree_offset,
            levels,
            leaves,
            parents,
            domain,
            base_cells,
            block_cells,
            geometry,
            variables,
            gamma,
            time,
        })
    }

    /// The names of the coordinates, and the growth of cells along the first.
    fn axes(&self, hints: &Hints) -> Result<([&'static str; 3], f64)> {
        let names = match self.geometry.split('_').next().unwrap_or_default() {
            "spherical" => ["r", "theta", "phi"],
            "cylindrical" if self.domain.len() > 1 => ["R", "z", "phi"],
            "polar" if self.domain.len() > 2 => ["R", "phi", "z"],
            "cartesian" | "default" | "" => ["x", "y", "z"],
            _ => {
                bail!("the geometry \"{}\" is unknown or does not fill space", self.geometry);
            }
        };
        let curved = names[0] != "x" || hints.coordinates.is_some_and(|it| it != Coordinates::Cartesian);
        let stretch = hints.stretch.or((!curved).then_some(1.0)).ok_or_else(|| {
            Error::input(
                "a .dat file does not record whether its radial cells are stretched; set stretch to the growth of \
                 their width on the base level (qstretch_baselevel), or to 1 if they are uniform",
            )
        })?;
        if (stretch.ln() * self.base_cells[0] as f64).abs() > 1e12f64.ln() {
            let cells = self.base_cells[0];
            bail!("stretch = {stretch} makes the {cells} radial cells differ by more than 1e12");
        }
        Ok((names, stretch))
    }

    /// The edge that is `place` base cells along an axis.
    ///
    /// Widths grow by `stretch` per base cell, and so by its square root on each finer level.
    fn edge(&self, axis: usize, place: f64, stretch: f64) -> f64 {
        let ((lower, upper), cells) = (self.domain[axis], self.base_cells[axis] as f64);
        let growth = if axis == 0 { stretch.ln() } else { 0.0 };
        let share =
            if growth == 0.0 { place / cells } else { (growth * place).exp_m1() / (growth * cells).exp_m1() };
        lower + (upper - lower) * share
    }
}

/// A leaf of the tree: its cells' width in base cells, its index along each axis, and its offset.
struct MeshBlock {
    width: f64,
    indices: Vec<usize>,
    offset: usize,
}

fn blocks(file: &mut DatCursor, header: &DatHeader) -> Result<Vec<MeshBlock>> {
    file.at = header.tree_offset;
    file.take(4 * (header.leaves + header.parents), "the tree")?;
    let levels =
        file.several(header.leaves, |file| file.integer("the level of a block", 1, header.levels))?;
    let (mut blocks, mut covered) = (Vec::new(), 0.0);
    for level in levels {
        let along = |axis: usize| (header.base_cells[axis] / header.block_cells[axis]) << (level - 1);
        let axes = 0..header.domain.len();
        let indices = axes.clone().map(|axis| Ok(file.integer("the index of a block", 1, along(axis))? - 1));
        blocks.push(MeshBlock {
            width: 0.5f64.powi(level as i32 - 1),
            indices: indices.collect::<Result<_>>()?,
            offset: 0,
        });
        covered += axes.map(|axis| 1.0 / along(axis) as f64).product::<f64>();
    }
    let whole = header.base_cells.iter().zip(&header.block_cells).all(|(base, block)| base % block == 0);
    if !whole || (covered - 1.0).abs() > 1e-9 {
        bail!("the snapshot is inconsistent: its blocks do not fill its domain");
    }
    for block in &mut blocks {
        block.offset = usize::try_from(u64::from_le_bytes(file.word("the tree")?)).unwrap_or(usize::MAX);
    }
    Ok(blocks)
}

/// One row per cell, with its centre and edges, and the variables under their own names.
pub(in crate::formats) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    let bytes = source.bytes;
    let Some(big_endian) = byte_order(bytes) else { return Ok(None) };
    let mut file = DatCursor { bytes, at: 0, big_endian };
    let header = DatHeader::read(&mut file)?;
    let cells = header.block_cells.iter().map(|&count| count as f64).product::<f64>() * header.leaves as f64;
    if 8.0 * cells * header.variables.len() as f64 > bytes.len() as f64 {
        bail!(
            "the snapshot is truncated or damaged: its header claims {cells:e} cells of {} variables, which do not \
             fit in its {} bytes",
            header.variables.len(),
            bytes.len()
        );
    }
    check_count(cells, "use a coarser snapshot")?;
    let (names, stretch) = header.axes(hints)?;

    let axes = header.domain.len();
    let column = || Vec::with_capacity(cells as usize);
    let mut edges: Vec<[Vec<f64>; 2]> = (0..axes).map(|_| [column(), column()]).collect();
    let mut values: Vec<Vec<f64>> = header.variables.iter().map(|_| column()).collect();
    let inner = [0, 1, 2].map(|axis| header.block_cells.get(axis).copied().unwrap_or(1));
    let places =
        || (0..inner[2]).flat_map(|k| (0..inner[1]).flat_map(move |j| (0..inner[0]).map(move |i| [i, j, k])));
    for block in blocks(&mut file, &header)? {
        file.at = block.offset;
        let mut ghosts = [[0; 3]; 2];
        for count in ghosts.iter_mut().flat_map(|side| &mut side[..axes]) {
            *count = file.integer("the number of ghost cells", 0, MAX_GHOST_CELLS)?;
        }
        let shape = [0, 1, 2].map(|axis| ghosts[0][axis] + inner[axis] + ghosts[1][axis]);
        for column in &mut values {
            let bytes = file.take(8 * shape.iter().product::<usize>(), "a block")?;
            let mut data = DatCursor { bytes, ..file };
            for [i, j, k] in places() {
                data.at =
                    8 * (i + ghosts[0][0] + shape[0] * (j + ghosts[0][1] + shape[1] * (k + ghosts[0][2])));
                column.push(data.real("a block")?);
            }
        }
        for (axis, [lower, upper]) in edges.iter_mut().enumerate() {
            let edge = |cell: usize| {
                header.edge(axis, (block.indices[axis] * inner[axis] + cell) as f64 * block.width, stretch)
            };
            let faces: Vec<f64> = (0..=inner[axis]).map(edge).collect();
            lower.extend(places().map(|place| faces[place[axis]]));
            upper.extend(places().map(|place| faces[place[axis] + 1]));
        }
    }

    let mut table = NumberTable::default();
    for (name, edges) in names.iter().zip(edges) {
        push_axis(&mut table, name, edges);
    }
    header.variables.iter().zip(values).for_each(|(name, values)| table.push(name, values));
    Ok(Some(Contents {
        uses_stretch: true,
        lacks_geometry: header.geometry.is_empty(),
        time: Some(header.time),
        adiabatic_index: header.gamma,
        ..table.into()
    }))
}

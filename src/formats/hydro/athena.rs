//! Athena++'s HDF5 snapshots (`.athdf`). Each block of a refined mesh lists its own faces and centres.

use std::ops::Range;

use hdf5_reader::{Datatype, Hdf5File};

use super::hdf5::{MAX_COMPRESSION, SIGNATURE, attribute_values, damaged, dataset_values, open};
use super::snapshot::{Geometry, Snapshot, check_size};
use crate::error::{Error, ErrorKind, Result, guarded};
use crate::formats::source::{Contents, Hints, Source};
use crate::mesh::Ticks;

/// One axis of all blocks.
struct BlockAxis {
    /// The cells that each block stores.
    count: usize,
    faces: Vec<f64>,
    centres: Vec<f64>,
    /// The cells of the whole mesh, before it is refined.
    root_count: usize,
    /// The ends of the whole mesh, if the file gives them.
    bounds: Option<[f64; 2]>,
}

impl BlockAxis {
    /// The ghost cells at each end of a block: as many as the first block has before the mesh starts.
    fn ghosts(&self) -> usize {
        let Some([start, _]) = self.bounds.filter(|_| self.count > 1) else { return 0 };
        let outside =
            |faces: &[f64]| faces.windows(2).filter(|cell| cell[0].midpoint(cell[1]) < start).count();
        self.faces.chunks(self.count + 1).map(outside).max().unwrap_or(0)
    }

    /// Whether the mesh has this axis, and the output has only one cell of it in each block.
    fn is_collapsed(&self) -> bool {
        self.count == 1 && self.root_count > 1
    }

    /// The cells of a sum reach both ends of the mesh, and those of a slice do not.
    fn is_summed(&self) -> bool {
        let Some([start, end]) = self.bounds.filter(|_| self.is_collapsed()) else { return false };
        let rounding = 1e-6 * start.abs().max(end.abs());
        [start, end].iter().all(|bound| self.faces.iter().any(|face| (face - bound).abs() <= rounding))
    }

    fn ticks(&self, block: usize, cells: &Range<usize>) -> Ticks {
        Ticks {
            centres: self.centres[block * self.count..][cells.clone()].into(),
            edges: self.faces[block * (self.count + 1)..][cells.start..=cells.end].into(),
        }
    }
}

/// The blocks along each axis of the mesh, before it is refined.
fn root_blocks(file: &Hdf5File, blocks: usize) -> Result<[f64; 3]> {
    let levels = dataset_values(file, "Levels", &[blocks])?.0;
    let places = dataset_values(file, "LogicalLocations", &[blocks, 3])?.0;
    let end = |block: usize, axis: usize| (places[3 * block + axis] + 1.0) / levels[block].exp2();
    Ok([0, 1, 2].map(|axis| (0..blocks).map(|block| end(block, axis)).fold(1.0, f64::max)))
}

/// The values of the `kept` cells in each block, which stores so many along each axis.
fn without_ghosts(values: &[f64], [nx, ny, nz]: [usize; 3], kept: &[Range<usize>; 3]) -> Vec<f64> {
    let mut inner = Vec::with_capacity(values.len());
    for (index, line) in values.chunks(nx).enumerate() {
        if kept[1].contains(&(index % ny)) && kept[2].contains(&(index / ny % nz)) {
            inner.extend_from_slice(&line[kept[0].clone()]);
        }
    }
    inner
}

fn snapshot(bytes: &[u8]) -> Result<Snapshot> {
    let file = open(bytes)?;
    let attributes = file.root_group().and_then(|root| root.attributes()).map_err(damaged)?;
    let attribute = |name: &str| {
        attributes.iter().find(|it| it.name == name).ok_or_else(|| {
            input_error!("this HDF5 file has no attribute {name}, so it is damaged or not from Athena++; of PLUTO, give a \
                 .dbl, .flt or .vtk file")
        })
    };
    let texts = |name| attribute(name)?.read_strings().map_err(damaged);
    let counts = |name| -> Result<Vec<usize>> {
        let count = |count: f64| (1.0..2e9).contains(&count).then_some(count as usize);
        let counts: Option<_> = attribute_values(attribute(name)?)?.into_iter().map(count).collect();
        counts.ok_or_else(|| damaged(format!("{name} is not positive")))
    };
    let geometry = match texts("Coordinates")?.concat().trim() {
        "cartesian" => Geometry::Cartesian,
        "cylindrical" => Geometry::Polar,
        "spherical_polar" => Geometry::Spherical,
        other => {
            bail!("the coordinates are {other:.30}; give cartesian, cylindrical or spherical_polar");
        }
    };
    let (names, sets, widths) = (texts("VariableNames")?, texts("DatasetNames")?, counts("NumVariables")?);
    let (&[blocks], &[nx, ny, nz], root_counts @ &[_, _, _]) =
        (&counts("NumMeshBlocks")?[..], &counts("MeshBlockSize")?[..], &counts("RootGridSize")?[..])
    else {
        return Err(damaged("it does not give the number and size of its blocks"));
    };
    if sets.len() != widths.len() || widths.iter().sum::<usize>() != names.len() {
        return Err(damaged("its datasets do not hold the variables that it names"));
    }
    let cells: f64 = [blocks, nx, ny, nz].iter().map(|&count| count as f64).product();
    if 2.0 * cells * names.len() as f64 > MAX_COMPRESSION as f64 * bytes.len() as f64 {
        return Err(damaged(format!(
            "its header claims {cells:e} cells, which do not fit in its {} bytes",
            bytes.len()
        )));
    }
    check_size(cells, 2 * names.len())?;

    let axis = |number: usize, count: usize| -> Result<BlockAxis> {
        let bounds = attribute(&format!("RootGridX{number}")).ok().map(attribute_values).transpose()?;
        Ok(BlockAxis {
            count,
            faces: dataset_values(&file, &format!("x{number}f"), &[blocks, count + 1])?.0,
            centres: dataset_values(&file, &format!("x{number}v"), &[blocks, count])?.0,
            root_count: root_counts[number - 1],
            bounds: bounds.and_then(|bounds| bounds.first_chunk().copied()),
        })
    };
    let axes = [axis(1, nx)?, axis(2, ny)?, axis(3, nz)?];
    let kept = axes.each_ref().map(|axis| axis.ghosts()..axis.count - axis.ghosts());
    if kept.iter().any(Range::is_empty) {
        return Err(damaged("its cells lie outside the bounds that it gives"));
    }

    let (mut warnings, mut terms, mut split_axes) = (Vec::new(), 1.0, [false; 3]);
    for (index, axis) in axes.iter().enumerate().filter(|(_, axis)| axis.is_collapsed()) {
        let number = index + 1;
        if !axis.is_summed() {
            warnings.push(format!(
                "the snapshot is a slice of a larger mesh, and is taken to hold throughout x{number}"
            ));
            continue;
        }
        ensure!(
            kept.iter().all(|cells| cells.start == 0),
            "the snapshot is a sum along x{number} that includes ghost zones; write it with ghost_zones = false"
        );
        let along = root_blocks(&file, blocks)?[index];
        let count = axis.root_count as f64 / along;
        terms *= count;
        split_axes[index] = axis.faces.chunks(2).any(|faces| faces != &axis.faces[..2]);
        warnings.push(format!(
            "the snapshot is a sum along x{number} over the {count} cells of each block, and is read as their mean"
        ));
    }

    let (mut variables, mut names, mut is_coarse) = (Vec::new(), names.into_iter(), false);
    for (set, width) in sets.iter().zip(widths) {
        let (all, kind) = dataset_values(&file, set, &[width, blocks, nz, ny, nx])?;
        let Datatype::FloatingPoint { size, .. } = kind else {
            bail!("{set} holds integers, which are not supported; write it in floating-point numbers");
        };
        is_coarse |= size == 2;
        for (values, name) in all.chunks(cells as usize).zip(&mut names) {
            let mut values = without_ghosts(values, [nx, ny, nz], &kept);
            values.iter_mut().for_each(|value| *value /= terms);
            variables.push((name, values));
        }
    }
    let coarse = "the snapshot has 16-bit numbers, whose three digits or fewer make the velocity gradient noisy; \
                  write it with 32 bits";
    warnings.extend(is_coarse.then(|| coarse.into()));
    Ok(Snapshot {
        geometry: Some(geometry),
        blocks: (0..blocks).map(|block| [0, 1, 2].map(|axis| axes[axis].ticks(block, &kept[axis]))).collect(),
        split_axes,
        variables,
        time: attribute("Time").and_then(attribute_values).ok().and_then(|time| time.first().copied()),
        warnings,
    })
}

pub(in crate::formats) fn read(source: &mut Source, _: &Hints) -> Result<Option<Contents>> {
    if !source.bytes.starts_with(SIGNATURE) {
        return Ok(None);
    }
    // A panic in the library comes from the file, and is no fault to report.
    let blame = |error: Error| {
        if error.kind() == ErrorKind::Internal { damaged("it cannot be decoded") } else { error }
    };
    guarded(|| snapshot(source.bytes)).map_err(blame)?.contents().map(Some)
}

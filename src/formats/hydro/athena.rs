//! Athena++'s HDF5 snapshots (`.athdf`). Each block of a refined mesh lists its own faces and centres.

use hdf5_reader::{Datatype, Hdf5File, OpenOptions};

use super::snapshot::{Geometry, Snapshot, check_size};
use crate::error::{Error, ErrorKind, Result, guarded};
use crate::formats::source::{Contents, Hints, Source};
use crate::mesh::Ticks;

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// No data inflate by more than this, which is the best that deflate can do.
const MAX_COMPRESSION: usize = 1032;

fn damaged(cause: impl std::fmt::Display) -> Error {
    input_error!("the HDF5 file is truncated or damaged: {cause}")
}

/// The values of a dataset, which must have this `shape`.
fn values(file: &Hdf5File, name: &str, shape: &[usize]) -> Result<Vec<f64>> {
    let dataset = file.dataset(name).map_err(damaged)?;
    if !dataset.shape().iter().copied().eq(shape.iter().map(|&count| count as u64)) {
        return Err(damaged(format!(
            "{name} has the shape {:?}, and should have {shape:?}",
            dataset.shape()
        )));
    }
    Ok(match dataset.dtype() {
        Datatype::FloatingPoint { size: 4, .. } => {
            dataset.read_array::<f32>().map_err(damaged)?.iter().map(|&value| value.into()).collect()
        }
        _ => dataset.read_array::<f64>().map_err(damaged)?.into_raw_vec_and_offset().0,
    })
}

fn snapshot(bytes: &[u8]) -> Result<Snapshot> {
    let most = bytes.len().saturating_mul(MAX_COMPRESSION);
    let options = OpenOptions::default().with_max_read_bytes(most).with_max_chunk_bytes(most);
    let file = Hdf5File::from_bytes_with_options(bytes, options).map_err(damaged)?;
    let attributes = file.root_group().and_then(|root| root.attributes()).map_err(damaged)?;
    let attribute = |name: &str| {
        attributes.iter().find(|it| it.name == name).ok_or_else(|| {
            input_error!("this HDF5 file has no attribute {name}, so it is damaged or not from Athena++; of PLUTO, give a \
                 .dbl, .flt or .vtk file")
        })
    };
    let texts = |name| attribute(name)?.read_strings().map_err(damaged);
    let counts = |name| -> Result<Vec<usize>> {
        let attribute = attribute(name)?;
        let narrow = attribute.read_1d::<i32>().map(|it| it.into_iter().map(i64::from).collect());
        let counts: Vec<i64> = narrow.or_else(|_| attribute.read_1d()).map_err(damaged)?;
        let count = |count: i64| usize::try_from(count).ok().filter(|count| (1..1 << 31).contains(count));
        counts
            .into_iter()
            .map(count)
            .collect::<Option<_>>()
            .ok_or_else(|| damaged(format!("{name} is not positive")))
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
    let (&[blocks], &[nx, ny, nz]) = (&counts("NumMeshBlocks")?[..], &counts("MeshBlockSize")?[..]) else {
        return Err(damaged("it does not give the number and size of its blocks"));
    };
    if sets.len() != widths.len() || widths.iter().sum::<usize>() != names.len() {
        return Err(damaged("its datasets do not hold the variables that it names"));
    }
    let cells: f64 = [blocks, nx, ny, nz].iter().map(|&count| count as f64).product();
    if 4.0 * cells * names.len() as f64 > most as f64 {
        return Err(damaged(format!(
            "its header claims {cells:e} cells, which do not fit in its {} bytes",
            bytes.len()
        )));
    }
    check_size(cells, 2 * names.len())?;

    let mut axes = Vec::new();
    for (axis, count) in (1..).zip([nx, ny, nz]) {
        let faces = values(&file, &format!("x{axis}f"), &[blocks, count + 1])?;
        axes.push((count, faces, values(&file, &format!("x{axis}v"), &[blocks, count])?));
    }
    let ticks = |block: usize, (count, faces, centres): &(usize, Vec<f64>, Vec<f64>)| Ticks {
        centres: centres[block * count..][..*count].into(),
        edges: faces[block * (count + 1)..][..=*count].into(),
    };
    let (mut variables, mut names) = (Vec::new(), names.into_iter());
    for (set, width) in sets.iter().zip(widths) {
        let all = values(&file, set, &[width, blocks, nz, ny, nx])?;
        variables
            .extend(all.chunks(cells as usize).zip(&mut names).map(|(values, name)| (name, values.into())));
    }
    let is_slice =
        counts("RootGridSize")?.iter().zip([nx, ny, nz]).any(|(&whole, own)| whole > 1 && own == 1);
    let sliced =
        "the snapshot is a slice or a sum of a larger mesh, and is taken to hold throughout the missing axis";
    Ok(Snapshot {
        geometry: Some(geometry),
        blocks: (0..blocks).map(|block| [0, 1, 2].map(|axis| ticks(block, &axes[axis]))).collect(),
        variables,
        time: attribute("Time").ok().and_then(|time| time.read_as_f64().ok()),
        warnings: is_slice.then(|| sliced.into()).into_iter().collect(),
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

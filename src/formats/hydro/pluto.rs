//! PLUTO's `.dbl`, `.flt` and `.tab` files. They hold only numbers, which the files beside them explain.

use std::path::{Path, PathBuf};

use super::snapshot::{Geometry, Snapshot, check_size};
use crate::error::{Error, Result};
use crate::formats::source::{Contents, Hints, Source, reals};
use crate::mesh::Ticks;
use crate::tables::text::{parse_number, read_bytes, read_text};

/// A file with a name like `data.0007.dbl` or `rho.0007.dbl`.
pub(super) struct Output<'a> {
    path: &'a Path,
    digits: &'a str,
    extension: &'a str,
}

/// The line of one output in a list such as `dbl.out`.
pub(super) struct Listing {
    pub time: Option<f64>,
    pub in_one_file: bool,
    big_endian: bool,
    pub variables: Vec<String>,
}

impl<'a> Output<'a> {
    pub fn of(path: &'a Path) -> Option<Self> {
        let (stem, extension) = path.file_name()?.to_str()?.rsplit_once('.')?;
        let digits = stem.rsplit_once('.')?.1;
        digits.parse::<u64>().is_ok().then_some(Self { path, digits, extension })
    }

    pub fn list(&self) -> PathBuf {
        self.path.with_file_name(format!("{}.out", self.extension))
    }

    /// The file of one variable.
    pub fn part(&self, variable: &str) -> PathBuf {
        self.path.with_file_name(format!(
            "{}.{}.{}",
            variable.replace(['/', '\\'], ""),
            self.digits,
            self.extension
        ))
    }

    /// The VTK file that holds one variable. A vector is listed by its first component, and has a name of its own.
    pub fn vtk_part(&self, variable: &str) -> PathBuf {
        match &*variable.to_lowercase() {
            _ if self.part(variable).exists() => self.part(variable),
            "vx1" if self.part("vfield").exists() || !self.part("vx2").exists() => self.part("vfield"),
            "bx1" => self.part("bfield"),
            _ => self.part(variable),
        }
    }

    /// After a restart an output may be listed twice, and the later line holds.
    pub fn listing(&self) -> Result<Listing> {
        let (text, list) = (beside(&self.list())?, format!("{}.out", self.extension));
        let number = |text: &str| text.parse::<u64>().ok();
        let is_own = |line: &&str| line.split_whitespace().next().and_then(number) == number(self.digits);
        let line = (text.lines().rfind(is_own))
            .ok_or_else(|| input_error!("{list} does not list the output {}", self.digits))?;
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [
                _,
                time,
                _,
                _,
                files @ ("single_file" | "multiple_files"),
                order @ ("little" | "big"),
                ref names @ ..,
            ] if !names.is_empty() => Ok(Listing {
                time: parse_number(time),
                in_one_file: files == "single_file",
                big_endian: order == "big",
                variables: names.iter().map(|&name| name.into()).collect(),
            }),
            _ => Err(input_error!(
                "the line of output {} in {list} is damaged: it should give the time, the step, the number of \
                 steps, single_file or multiple_files, little or big, and the variables",
                self.digits
            )),
        }
    }
}

/// Whether a model needs a variable that is listed, so that its file must be there.
pub(super) fn is_needed(variable: &str) -> bool {
    variable == "rho" || variable.starts_with("vx")
}

fn beside(path: &Path) -> Result<String> {
    if path.exists() {
        return read_text(path);
    }
    let name = path.file_name().unwrap_or_default().display();
    Err(input_error!("a PLUTO file needs the {name} of its run beside it; copy that too"))
}

/// The geometry and the axes in the `grid.out` beside a file.
pub(super) fn grid(path: &Path) -> Result<(Option<Geometry>, [Ticks; 3])> {
    let text = beside(&path.with_file_name("grid.out"))?;
    let geometry = match text.lines().find_map(|line| Some(line.split_once("GEOMETRY:")?.1.trim())) {
        None => None,
        Some("CARTESIAN") => Some(Geometry::Cartesian),
        Some("CYLINDRICAL") => Some(Geometry::Cylindrical),
        Some("POLAR") => Some(Geometry::Polar),
        Some("SPHERICAL") => Some(Geometry::Spherical),
        Some(other) => bail!("grid.out has the unknown geometry {other:.20}"),
    };
    let mut lines =
        (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'));
    let mut numbers = |wanted: usize| {
        let (at, line): (usize, &str) = lines.next().ok_or_else(|| Error::input("grid.out is truncated"))?;
        let numbers: Option<Vec<f64>> = line.split_whitespace().map(parse_number).collect();
        let damaged = || input_error!("line {at} of grid.out is damaged: it should hold {wanted} numbers");
        numbers
            .filter(|numbers| numbers.len() >= wanted && (wanted > 1 || numbers[0] >= 1.0))
            .ok_or_else(damaged)
    };
    let mut axis = || -> Result<Ticks> {
        let (count, mut edges) = (numbers(1)?[0] as usize, Vec::new());
        for cell in 0..count {
            // Before version 4, the centre stood between the two edges, and the width after them.
            let row = numbers(3)?;
            edges.extend((cell == 0).then_some(row[1]));
            edges.push(row[if row.len() == 5 { 3 } else { 2 }]);
        }
        Ok(Ticks::between(edges))
    };
    Ok((geometry, [axis()?, axis()?, axis()?]))
}

/// The axis along which a variable such as `Bx2s` lies on the faces, and so has one more point.
fn staggered_along(name: &str) -> Option<usize> {
    let axis = name.strip_suffix('s').and_then(|name| name.get(1..));
    ["x1", "x2", "x3"].iter().position(|&it| Some(it) == axis)
}

fn binary(
    bytes: &[u8],
    output: &Output,
    listing: &Listing,
    counts: [usize; 3],
) -> Result<Vec<(String, Vec<f64>)>> {
    let size = if output.extension == "dbl" { 8 } else { 4 };
    let length = |name: &String| {
        size * (0..3)
            .map(|axis| counts[axis] + usize::from(staggered_along(name) == Some(axis)))
            .product::<usize>()
    };
    let check = |found: usize, expected: usize| {
        (found == expected).then_some(()).ok_or_else(|| {
            input_error!("the file is truncated or from another run: it has {found} bytes, but grid.out and {}.out describe {expected}",
                output.extension)
        })
    };
    if listing.in_one_file {
        check(bytes.len(), listing.variables.iter().map(length).sum())?;
    }
    let (mut variables, mut start) = (Vec::new(), 0);
    for name in &listing.variables {
        let own = start..start + length(name);
        start = own.end;
        if staggered_along(name).is_some()
            || !listing.in_one_file && !is_needed(name) && !output.part(name).exists()
        {
            continue;
        }
        let values = if listing.in_one_file {
            reals(&bytes[own], size, listing.big_endian)
        } else {
            let part = read_bytes(&output.part(name))?;
            check(part.len(), own.len()).map_err(|error| error.at(output.part(name).display()))?;
            reals(&part, size, listing.big_endian)
        };
        variables.push((name.clone(), values));
    }
    Ok(variables)
}

/// A `.tab` file starts each row with x1 and x2, and runs fastest along x2.
fn tabulated(source: &mut Source, listing: &Listing, axes: &[Ticks; 3]) -> Result<Vec<(String, Vec<f64>)>> {
    let (table, [along, across, layers]) = (source.take_table()?, axes.each_ref().map(Ticks::len));
    let (rows, width) = (along * across * layers, 2 + listing.variables.len());
    if layers > 1 || (table.rows(), table.names.len()) != (rows, width) {
        bail!(
            "the file is truncated or from another run: it has {} rows of {} numbers, but grid.out and tab.out \
             describe {rows} of {width}",
            table.rows(),
            table.names.len()
        );
    }
    let first = table.values(0)?;
    let is_misplaced = |&row: &usize| {
        let edges = &axes[0].edges[row / across..];
        !(edges[0] - 1e-6..=edges[1] + 1e-6).contains(&first[row])
    };
    if let Some(row) = (0..rows).find(is_misplaced) {
        return Err(Error::input("x1 is not in the cell that grid.out has here").at(table.place(row)));
    }
    let variable = |(column, name): (usize, &String)| {
        let values = table.values(column)?;
        Ok((name.clone(), (0..rows).map(|cell| values[cell % along * across + cell / along]).collect()))
    };
    (2..).zip(&listing.variables).map(variable).collect()
}

pub(in crate::formats) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    let is_data =
        |it: &Output| ["dbl", "flt"].contains(&it.extension) || it.extension == "tab" && it.list().exists();
    let Some(output) = Output::of(source.path).filter(is_data) else { return Ok(None) };
    let (listing, (geometry, axes)) = (output.listing()?, grid(source.path)?);
    let counts = axes.each_ref().map(Ticks::len);
    check_size(counts.iter().map(|&count| count as f64).product(), listing.variables.len())?;
    let variables = match output.extension {
        "tab" => tabulated(source, &listing, &axes)?,
        _ => binary(source.bytes, &output, &listing, counts)?,
    };
    let geometry = geometry.or(Geometry::hinted(hints, Geometry::Cylindrical));
    Snapshot {
        geometry,
        blocks: vec![axes],
        split_axes: [false; 3],
        variables,
        time: listing.time,
        warnings: Vec::new(),
    }
    .contents()
    .map(Some)
}

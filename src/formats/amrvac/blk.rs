//! MPI-AMRVAC text exports (`.blk`).
//!
//! A `oneblock` file starts with the names, the cell counts and the time. A `onegrid` file starts
//! with `#` and the names, then the number of rows, and gives its blocks in turn.

use crate::error::{Error, Result};
use crate::formats::source::{Contents, Hints, Source, count_distinct};
use crate::mesh::Ticks;
use crate::tables::text::{NumberTable, parse_number, plain_name};

pub(in crate::formats) fn read(source: &mut Source, _: &Hints) -> Result<Option<Contents>> {
    let Ok(text) = source.text() else { return Ok(None) };
    let mut lines = text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty());
    let is_names = |line: &str| line.split_whitespace().count() > 2 && line.to_lowercase().contains("rho");
    let Some((_, names)) = lines.by_ref().take(8).find(|(_, line)| is_names(line)) else { return Ok(None) };
    let (Some((counts_line, counts)), Some((time_line, time))) = (lines.next(), lines.next()) else {
        return Ok(None);
    };
    let Ok(counts) = counts.split_whitespace().map(str::parse).collect::<Result<Vec<u64>, _>>() else {
        return Ok(None);
    };
    let oneblock = parse_number(time).is_some() && counts.len() <= 4;
    let onegrid = !oneblock && counts.len() == 1 && names.trim_start().starts_with('#');
    if !oneblock && !onegrid {
        return Ok(None);
    }
    // The extra lines are left blank, so that messages give true line numbers.
    let is_extra = |line: usize| line == counts_line || oneblock && line == time_line;
    let plain: String = text
        .lines()
        .enumerate()
        .flat_map(|(at, line)| [if is_extra(at) { "" } else { line }, "\n"])
        .collect();
    let mut table = NumberTable::parse(&plain)?;

    // Some versions put the total before the counts along the axes.
    let product = |counts: &[u64]| counts.iter().map(|&count| count as f64).product::<f64>();
    let rows = table.rows() as f64;
    if product(&counts) != rows && !(counts[0] as f64 == rows && product(&counts[1..]) == rows) {
        bail!(
            "the file is truncated or inconsistent: line {} gives the size {counts:?}, but there are {rows} rows",
            counts_line + 1
        );
    }
    if onegrid {
        add_edges(&mut table)?;
    }
    Ok(Some(table.into()))
}

/// Gives the cells of blocks from mixed levels their edges, from the spacing within each block.
fn add_edges(table: &mut NumberTable) -> Result<()> {
    let is_coordinate = |name: &&String| ["x", "y", "z", "r", "theta", "phi"].contains(&&*plain_name(name));
    let names: Vec<String> = table.names.iter().take(3).take_while(is_coordinate).cloned().collect();
    let centres = (0..names.len()).map(|axis| table.values(axis)).collect::<Result<Vec<_>>>()?;
    let distinct = |values: &&[f64]| count_distinct(values) as f64;
    if names.len() < 2 || centres.iter().map(distinct).product::<f64>() == table.rows() as f64 {
        return Ok(());
    }

    // A block runs along an axis for as long as only that coordinate changes, and upward.
    let mut strides = vec![1];
    for axis in 0..names.len() {
        let stride = strides[axis];
        let continues = |&row: &usize| {
            let others_stay =
                (0..names.len()).all(|other| other == axis || centres[other][row] == centres[other][0]);
            others_stay && centres[axis][row] > centres[axis][row - stride]
        };
        strides.push(stride * (1 + (stride..table.rows()).step_by(stride).take_while(continues).count()));
    }
    let size = strides[names.len()];
    let irregular = |row: usize| {
        Error::input("the rows do not form blocks of equal size, two or more cells wide").at(table.place(row))
    };
    if !table.rows().is_multiple_of(size) || strides.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(irregular(size.min(table.rows() - 1)));
    }
    let mut edges = vec![[Vec::new(), Vec::new()]; names.len()];
    for start in (0..table.rows()).step_by(size) {
        for (axis, [lower, upper]) in edges.iter_mut().enumerate() {
            let along = centres[axis][start..start + strides[axis + 1]].iter().step_by(strides[axis]);
            let ticks = Ticks::around(along.copied().collect());
            for row in 0..size {
                let cell = row / strides[axis] % ticks.len();
                if centres[axis][start + row] != ticks.centres[cell] {
                    return Err(irregular(start + row));
                }
                lower.push(ticks.edges[cell]);
                upper.push(ticks.edges[cell + 1]);
            }
        }
    }
    for (name, [lower, upper]) in names.iter().zip(edges) {
        table.push(&format!("{name}_min"), lower);
        table.push(&format!("{name}_max"), upper);
    }
    Ok(())
}

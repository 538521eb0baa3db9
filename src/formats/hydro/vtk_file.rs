//! The syntax of a legacy VTK file with a structured dataset, binary or ASCII.

use std::collections::BTreeMap;

use super::snapshot::{MAX_VARIABLES, check_size};
use crate::error::{Error, Result};
use crate::formats::source::reals;
use crate::tables::text::parse_number;

/// No line of keywords is longer than this.
const MAX_LINE: usize = 1024;

/// The values of one variable, with its components side by side.
pub(super) struct Array {
    pub name: String,
    pub components: usize,
    pub at_points: bool,
    pub values: Vec<f64>,
}

#[derive(Default)]
pub(super) struct VtkFile {
    pub title: String,
    /// The points along each axis.
    pub dimensions: [usize; 3],
    /// What describes the whole dataset, by its keyword or name: `POINTS`, `ORIGIN`, `TIME` and so on.
    pub facts: BTreeMap<String, Vec<f64>>,
    pub arrays: Vec<Array>,
}

struct VtkCursor<'a> {
    rest: &'a [u8],
    is_binary: bool,
}

fn damaged(problem: impl std::fmt::Display) -> Error {
    input_error!("the VTK file is truncated or damaged: {problem}")
}

impl VtkCursor<'_> {
    fn line(&mut self) -> String {
        let end = self.rest.iter().take(MAX_LINE).take_while(|&&byte| byte != b'\n').count();
        let line = String::from_utf8_lossy(&self.rest[..end]).trim().to_owned();
        self.rest = self.rest.get(end + 1..).unwrap_or_default();
        line
    }

    /// The next line that is not blank.
    fn keywords(&mut self) -> String {
        self.rest = self.rest.trim_ascii_start();
        self.line()
    }

    fn numbers(&mut self, count: usize, kind: &str, what: &str) -> Result<Vec<f64>> {
        let short = || damaged(format!("{what} should have {count} numbers"));
        if !self.is_binary {
            let next = |_| {
                self.rest = self.rest.trim_ascii_start();
                let end = self.rest.iter().take_while(|byte| !byte.is_ascii_whitespace()).count();
                let word = std::str::from_utf8(self.rest.split_off(..end)?).ok()?;
                parse_number(word).or_else(|| word.parse().ok())
            };
            return (0..count).map(next).collect::<Option<_>>().ok_or_else(short);
        }
        let kind = kind.to_lowercase();
        let size = match &*kind {
            "float" | "int" | "unsigned_int" => 4,
            "double" => 8,
            "unsigned_char" => 1,
            _ => {
                bail!("{what} has the type {kind:.20}; save it as float or double");
            }
        };
        let bytes =
            count.checked_mul(size).and_then(|length| self.rest.split_off(..length)).ok_or_else(short)?;
        Ok(match &*kind {
            "float" | "double" => reals(bytes, size, true),
            "unsigned_char" => bytes.iter().map(|&byte| byte.into()).collect(),
            _ => bytes.as_chunks().0.iter().map(|&word| i32::from_be_bytes(word).into()).collect(),
        })
    }
}

impl VtkFile {
    pub fn recognises(bytes: &[u8]) -> bool {
        bytes.get(..14).is_some_and(|start| start.eq_ignore_ascii_case(b"# vtk DataFile"))
    }

    /// The cells along each axis, with 1 for an axis of one point.
    pub fn cells(&self) -> [usize; 3] {
        self.dimensions.map(|points| points.saturating_sub(1).max(1))
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut cursor = VtkCursor { rest: bytes, is_binary: false };
        cursor.line();
        let mut file = Self { title: cursor.line(), ..Self::default() };
        cursor.is_binary = match &*cursor.keywords().to_uppercase() {
            "BINARY" => true,
            "ASCII" => false,
            _ => return Err(damaged("its third line should be BINARY or ASCII")),
        };
        // Whether the arrays that follow are at points, and how many values each component has.
        let mut section: Option<(bool, usize)> = None;
        let mut fields_left = 0;
        loop {
            let line = cursor.keywords();
            let words: Vec<&str> = line.split_whitespace().collect();
            let Some(keyword) = words.first().map(|word| word.to_uppercase()) else { break };
            let misplaced = || {
                damaged(format!("\"{}\" is not what should come next", format!("{line:.40}").escape_debug()))
            };
            let count =
                |at: usize| words.get(at).and_then(|word| word.parse::<u32>().ok()).ok_or_else(misplaced);
            let count = |at: usize| count(at).map(|count| count as usize);
            let (name, components, tuples, kind) = match (&*keyword, &words[1..], section) {
                (_, &[_, _, kind], _) if fields_left > 0 => {
                    fields_left -= 1;
                    (words[0], count(1)?, count(2)?, kind)
                }
                ("X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES", &[_, kind], None) => {
                    (&*keyword, 1, count(1)?, kind)
                }
                ("POINTS", &[_, kind], None) => (&*keyword, 3, count(1)?, kind),
                ("SCALARS", &[name, kind, ref more @ ..], Some((_, tuples))) => {
                    if cursor.rest.trim_ascii_start().starts_with(b"LOOKUP_TABLE") {
                        cursor.keywords();
                    }
                    (name, if more.is_empty() { 1 } else { count(3)? }, tuples, kind)
                }
                ("VECTORS" | "NORMALS", &[name, kind], Some((_, tuples))) => (name, 3, tuples, kind),
                ("TENSORS", &[name, kind], Some((_, tuples))) => (name, 9, tuples, kind),
                _ => {
                    match (&*keyword, &words[1..]) {
                        ("DATASET", [kind]) => check_dataset(kind)?,
                        ("FIELD", [_, _]) => fields_left = count(2)?,
                        ("DIMENSIONS", [_, _, _]) if section.is_none() => {
                            file.dimensions = [count(1)?, count(2)?, count(3)?];
                            check_size(file.dimensions.iter().map(|&it| it.max(1) as f64).product(), 0)?;
                        }
                        ("ORIGIN" | "SPACING" | "ASPECT_RATIO", numbers @ [_, _, _]) => {
                            let numbers: Option<Vec<f64>> =
                                numbers.iter().map(|it| parse_number(it)).collect();
                            file.facts.insert(
                                keyword.replace("ASPECT_RATIO", "SPACING"),
                                numbers.ok_or_else(misplaced)?,
                            );
                        }
                        ("CELL_DATA" | "POINT_DATA", [_]) => {
                            let at_points = keyword == "POINT_DATA";
                            let expected: usize =
                                if at_points { file.dimensions } else { file.cells() }.iter().product();
                            if count(1)? != expected || file.dimensions.contains(&0) {
                                return Err(damaged(format!(
                                    "{line} does not fit DIMENSIONS {:?}",
                                    file.dimensions
                                )));
                            }
                            section = Some((at_points, expected));
                        }
                        ("METADATA", []) => while !cursor.line().is_empty() {},
                        _ => return Err(misplaced()),
                    }
                    continue;
                }
            };
            let values = cursor.numbers(components.saturating_mul(tuples), kind, name)?;
            match section {
                Some((at_points, expected)) if tuples == expected && (1..=9).contains(&components) => {
                    file.arrays.push(Array { name: name.into(), components, at_points, values });
                }
                _ => drop(file.facts.insert(name.into(), values)),
            }
            if file.arrays.len() + file.facts.len() > MAX_VARIABLES {
                return Err(limit_error!("there are more than the limit of {MAX_VARIABLES} variables"));
            }
        }
        if file.arrays.is_empty() { Err(damaged("it holds no variable")) } else { Ok(file) }
    }
}

fn check_dataset(kind: &str) -> Result<()> {
    if ["STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID"].contains(&&*kind.to_uppercase()) {
        return Ok(());
    }
    Err(input_error!(
        "a legacy VTK file must hold a structured grid, and this is {kind:.30}; save it as .vtu"
    ))
}

//! Columns of numbers from a text table.

use std::path::Path;

use super::decoding::{parse_number, read_text};
use super::dialects::declared_layout;
use super::layout::{TextLayout, comment, filled_width, grouped_number, is_blank, name_and_unit, number};
use crate::error::{Error, Result};
use crate::machine::check_memory;
use crate::tables::astropy::mask_name;
use crate::tables::parquet::is_parquet;
use crate::tables::table::Table;
use crate::units::convert;

/// The most rows that a table may have.
const MAX_ROWS: usize = 200_000_000;

/// Named columns of numbers, which remember where in the file each row was.
#[derive(Clone, Debug, Default)]
pub(crate) struct NumberTable {
    /// The names, without their units. A table with no header has `1`, `2`, ….
    pub names: Vec<String>,
    /// The units that the header states. Whoever uses a column honours or refuses its unit.
    pub units: Vec<Option<String>>,
    /// The values, with 1 or 0 for true or false, and NaN for any other that is masked or not a number.
    /// [`Self::values`] checks for those.
    pub columns: Vec<Vec<f64>>,
    /// For each column, what is wrong with its first bad field.
    faults: Vec<Option<String>>,
    /// The line of each row, from 1. Empty if the table did not come from text.
    lines: Vec<u32>,
    /// The row in the file of each row, from 0. Empty unless a format has sorted them, or left some out.
    source_rows: Vec<u32>,
    missing_header: Option<String>,
    commented_header: Option<usize>,
}

/// A name without case, blanks, underscores and hyphens, for comparison.
pub(crate) fn plain_name(name: &str) -> String {
    name.chars().filter(|c| !c.is_whitespace() && !"_-".contains(*c)).flat_map(char::to_lowercase).collect()
}

fn not_a_number(place: &str, name: &str, field: &str) -> String {
    let shown: String = field.chars().take(40).collect();
    let found = if field.is_empty() { "empty".into() } else { format!("\"{shown}\"") };
    format!("{place}: {name} is {found}; give a finite number")
}

/// 1 or 0 for a word that says true or false, and otherwise NaN.
fn truth_value(field: &str) -> f64 {
    let is_among = |words: [&str; 3]| words.iter().any(|word| word.eq_ignore_ascii_case(field));
    match () {
        () if is_among(["true", "t", "yes"]) => 1.0,
        () if is_among(["false", "f", "no"]) => 0.0,
        () => f64::NAN,
    }
}

/// Whether the `mark` in a field such as `30,000` could as well separate thousands.
fn may_group_thousands(field: &str, mark: char) -> bool {
    field.trim_start_matches(['+', '-']).split_once(mark).is_some_and(|(whole, tail)| {
        (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && tail.len() == 3
            && tail.bytes().all(|byte| byte.is_ascii_digit())
    })
}

/// The evidence on whether one mark, the point or the comma, separates decimals in a table.
struct DecimalMark<'a> {
    mark: char,
    proven: bool,
    /// For each column, the first line and field where the mark may separate thousands.
    doubts: Vec<Option<(usize, &'a str)>>,
}

impl<'a> DecimalMark<'a> {
    fn observe(&mut self, field: &'a str, column: usize, line: usize) {
        if field.len() <= "-123.456".len() && may_group_thousands(field, self.mark) {
            self.doubts[column].get_or_insert((line, field));
        } else {
            self.proven = self.proven || field.contains(self.mark);
        }
    }
}

impl NumberTable {
    /// Reads a text or Parquet file. Errors name it.
    pub fn read(path: &Path) -> Result<Self> {
        if is_parquet(path) {
            return Self::of(&Table::load(path)?);
        }
        Self::parse(&read_text(path)?).map_err(|error| error.at(path.display()))
    }

    /// The columns of a table, with their units.
    pub fn of(table: &Table) -> Result<Self> {
        let mut numbers = Self::default();
        for name in table.columns() {
            if let Ok(values) = table.floats(&name) {
                numbers.push(&name, values);
            } else {
                numbers.push_texts(&name, &table.texts(&name)?);
            }
            if let (Some(own), unit) = (numbers.units.last_mut(), table.unit(&name)?)
                && !unit.is_empty()
            {
                *own = Some(unit.into());
            }
        }
        Ok(numbers.without_masked())
    }

    /// The table with NaN for the values that one of astropy's masks marks.
    fn without_masked(mut self) -> Self {
        for column in 0..self.names.len() {
            let name = mask_name(&self.names[column]);
            let Some(mask) = self.names.iter().position(|other| *other == name) else { continue };
            let rows: Vec<usize> = (0..self.rows()).filter(|&row| self.columns[mask][row] == 1.0).collect();
            if let Some(&first) = rows.first() {
                let (place, own) = (self.place(first), &self.names[column]);
                self.faults[column] =
                    Some(format!("{place}: {own} is masked; give a number, or remove the row"));
            }
            rows.into_iter().for_each(|row| self.columns[column][row] = f64::NAN);
        }
        self
    }

    /// Reads decoded text, whatever its separator, comments and title lines.
    pub fn parse(text: &str) -> Result<Self> {
        let layout = declared_layout(text)?.map_or_else(|| TextLayout::find(text), Ok)?;
        let (names, units): (Vec<_>, Vec<_>) = layout.columns.iter().cloned().unzip();
        let width = names.len();
        let most_rows = text.lines().count();
        if most_rows > MAX_ROWS {
            return Err(limit_error!("there are {most_rows} lines, and the limit is {MAX_ROWS}"));
        }
        let most_values = (most_rows * width).min(text.len());
        check_memory(16.0 * most_values as f64, "this table", "leave out the columns that are not needed")?;

        let (mut columns, mut faults, mut lines) = (vec![Vec::new(); width], vec![None; width], Vec::new());
        let [mut point, mut comma] =
            ['.', ','].map(|mark| DecimalMark { mark, proven: false, doubts: vec![None; width] });
        let mut fields = Vec::new();
        for (line, row) in (1..).zip(text.lines()).skip(layout.first_row) {
            if is_blank(row) || comment(row).is_some() {
                continue;
            }
            layout.split(row, &mut fields);
            // Files that were joined end to end repeat their header.
            let repeats = |(field, name): (&&str, &String)| name_and_unit(field).0 == *name;
            if fields.len() >= width
                && number(fields[width - 1]).is_none()
                && fields.iter().zip(&names).all(repeats)
            {
                continue;
            }
            if fields.len() < width || filled_width(&fields) > width {
                bail!(
                    "line {line} has {} values, but the table has {width} columns; complete the line, or \
                     start it with # if it is a note",
                    filled_width(&fields)
                );
            }
            for (column, &field) in fields[..width].iter().enumerate() {
                let value = parse_number(field)
                    .inspect(|_| point.observe(field, column, line))
                    .or_else(|| number(field).inspect(|_| comma.observe(field, column, line)))
                    .or_else(|| grouped_number(field).inspect(|it| comma.proven |= it.1).map(|it| it.0));
                if value.is_none() && faults[column].is_none() {
                    let label = if layout.missing_header.is_some() { "column " } else { "" };
                    let name = format!("{label}{}", names[column]);
                    faults[column] = Some(not_a_number(&format!("line {line}"), &name, field));
                }
                columns[column].push(value.unwrap_or_else(|| truth_value(field)));
            }
            lines.push(line as u32);
        }
        // A comma has to be proven decimal, and then a point may mark thousands, even beside `9.8e-14`.
        let doubtful = if comma.proven { &point } else { &comma };
        for (column, (line, field)) in
            doubtful.doubts.iter().enumerate().filter_map(|(i, it)| Some((i, (*it)?)))
        {
            faults[column].get_or_insert(format!(
                "line {line}: the '{}' in {field} may mark thousands or decimals; write {} or {}0",
                doubtful.mark,
                field.replace(doubtful.mark, ""),
                field
            ));
        }
        let TextLayout { missing_header, commented_header, .. } = layout;
        let source_rows = Vec::new();
        Ok(Self { names, units, columns, faults, lines, source_rows, missing_header, commented_header }
            .without_masked())
    }

    /// Adds a column that did not come from text. Its title may hold a unit in brackets.
    pub fn push(&mut self, title: &str, values: Vec<f64>) {
        let (name, unit) = name_and_unit(title);
        let bad = values.iter().position(|value| !value.is_finite());
        let fault =
            bad.map(|row| format!("{}: {name} is {}; give a finite number", self.place(row), values[row]));
        self.faults.push(fault);
        self.names.push(name);
        self.units.push(unit);
        self.columns.push(values);
    }

    /// Adds a column of text, which is of use if every entry spells a number.
    pub fn push_texts(&mut self, title: &str, texts: &[String]) {
        let value = |text: &String| parse_number(text).unwrap_or_else(|| truth_value(text));
        self.push(title, texts.iter().map(value).collect());
        let bad = texts.iter().position(|text| parse_number(text).is_none());
        let last = self.names.len() - 1;
        self.faults[last] = bad.map(|row| not_a_number(&self.place(row), &self.names[last], &texts[row]));
    }

    /// A table with no columns yet, whose rows are where these `rows` are in the file.
    pub fn with_lines_of(&self, rows: impl Iterator<Item = usize>) -> Self {
        let source_rows: Vec<u32> = rows.map(|row| row as u32).collect();
        let lines = source_rows.iter().filter_map(|&row| self.lines.get(row as usize).copied()).collect();
        Self { lines, source_rows, ..Self::default() }
    }

    /// The row in the file of each row, from 0.
    pub fn source_rows(&self) -> Vec<u32> {
        if self.source_rows.is_empty() { (0..self.rows() as u32).collect() } else { self.source_rows.clone() }
    }

    /// Whether the columns have only their numbers for names.
    pub fn is_headerless(&self) -> bool {
        self.missing_header.is_some()
    }

    /// The line of the header, from 1, if it is a comment. It may then be a remark with a word for each column.
    pub fn commented_header(&self) -> Option<usize> {
        self.commented_header
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, Vec::len)
    }

    /// Where a row (from 0) is, for a message: `line 7` in text, otherwise `row 5`, both from 1.
    pub fn place(&self, row: usize) -> String {
        self.lines.get(row).map_or_else(|| format!("row {}", row + 1), |line| format!("line {line}"))
    }

    /// The column with one of these names, whatever its case, spacing and underscores.
    ///
    /// Of several, the one spelled exactly as the first name is taken; otherwise that is an error.
    pub fn find(&self, spellings: &[&str]) -> Result<Option<usize>> {
        let wanted: Vec<String> = spellings.iter().map(|name| plain_name(name)).collect();
        let found: Vec<usize> =
            (0..self.names.len()).filter(|&i| wanted.contains(&plain_name(&self.names[i]))).collect();
        let exact: Vec<usize> = found.iter().copied().filter(|&i| self.names[i] == spellings[0]).collect();
        match (&found[..], &exact[..]) {
            ([], _) => Ok(None),
            ([only], _) | (_, [only]) => Ok(Some(*only)),
            ([first, second, ..], _) => Err(input_error!(
                "columns {} (\"{}\") and {} (\"{}\") could both be {}; rename or remove one",
                first + 1,
                self.names[*first],
                second + 1,
                self.names[*second],
                spellings[0]
            )),
        }
    }

    /// As [`Self::find`], for a column that has to be there.
    #[cfg(test)]
    pub fn require(&self, spellings: &[&str]) -> Result<usize> {
        self.find(spellings)?.ok_or_else(|| self.lacks(spellings[0]))
    }

    /// The error for a column that is not there.
    pub fn lacks(&self, what: &str) -> Error {
        let listed = || format!("the columns are {}", self.names[..self.names.len().min(40)].join(", "));
        input_error!("there is no column {what}: {}", self.missing_header.clone().unwrap_or_else(listed))
    }

    /// The values of a column, which must all be finite numbers. The caller sees to its unit.
    pub fn values(&self, column: usize) -> Result<&[f64]> {
        self.faults[column].as_ref().map_or(Ok(&self.columns[column]), |fault| Err(Error::input(fault)))
    }

    /// The values of a column whose header states no unit, or one of `units` in any spelling.
    pub fn values_in(&self, column: usize, units: &[&str]) -> Result<&[f64]> {
        let same = |unit: &str, known: &str| {
            convert(unit, known).map_or(plain_name(known) == plain_name(unit), |size| size == 1.0)
        };
        match &self.units[column] {
            Some(unit) if !units.iter().any(|known| same(unit, known)) => Err(input_error!(
                "column {} is in {unit}; give it {}",
                self.names[column],
                units.first().map_or("without a unit".into(), |known| format!("in {known}"))
            )),
            _ => self.values(column),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_reads_the_same_however_it_was_saved() {
        for text in [
            "r,v_r\n1.5,20\n2.5,30\n",
            "Table 1\n\n R \t V R \n1,5\t20\n\n2,5\t30",
            "sep=;\n\"r\";\"v_r\";\n1,5;20;\n;;\n2,5;30;\n",
            "# made by hand, today\n#  r   vr\n 1.5D0  2.0D+01 # base\n! note\n 2.5 30\n",
            "My wind\n# r v_r\n# checked twice\n1.5 20\n2.5 30\n",
            "r v_r\n-- ---\n1,5 20\n2,5 30\n",
            "r,note,v_r\n\"1,5\",\"a, b\",20\n\"2,5\",,30\n",
            "r\tnote\tv_r\n1.5\t\t20\n2.5\t\t30\n",
            ",r,v_r\n0,1.5,20\n,r,v_r\n1,2.5,30\n",
            "| r | v_r |\n|---|---|\n| 1.5 | 20 |\n| 2.5 | 30 |\n",
        ] {
            let table = NumberTable::parse(text).unwrap();
            let column = |name| table.values_in(table.require(&[name]).unwrap(), &[]).unwrap();
            assert_eq!((column("r"), column("v_r")), (&[1.5, 2.5][..], &[20.0, 30.0][..]), "{text}");
        }
    }

    #[test]
    fn marks_between_thousands_are_read_where_they_cannot_be_decimal() {
        for field in ["29,500.5", "29.500,5", "29 500,5", "29\u{a0}500.5", "29'500.5"] {
            let table = NumberTable::parse(&format!("a;b;c\n1;2;{field}\n")).unwrap();
            assert_eq!(table.values(2).unwrap(), [29_500.5], "{field}");
        }
        for field in ["29 50", "2,95,00.5", "0 500", "1.2.2024", "29 500 K"] {
            assert!(
                NumberTable::parse(&format!("a;b;c\n1;2;{field}\n")).unwrap().values(2).is_err(),
                "{field}"
            );
        }
    }

    #[test]
    fn units_in_the_header_are_kept_and_refused_where_they_do_not_fit() {
        for text in ["r [cm] v (km s-1)\n1 2\n", "r,v\ncm,km/s\n1,2\n", "# r v\n# [cm] [km/s]\n1 2\n"] {
            let table = NumberTable::parse(text).unwrap();
            assert_eq!(table.names, ["r", "v"]);
            assert_eq!(table.values_in(0, &["cm"]).unwrap(), [1.0]);
            assert!(table.values_in(1, &["cm/s"]).unwrap_err().to_string().contains("is in km"));
        }
    }

    #[test]
    fn every_way_to_declare_units_gives_them() {
        let rule = "-".repeat(40);
        for text in [
            "# rho v\n# g cm-3  km s-1\n1.5 20\n".into(),
            "# rho v\n# g cm-3 km s-1\n1.5 20\n".into(),
            "rho v\ng / cm3 km / s\n1.5 20\n".into(),
            "# Units: g/cc, km/sec\nrho v\n1.5 20\n".into(),
            "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: rho, description: 'a, unit: m',\n#   unit: g / cm3}\n\
             # - name: v\n#   meta: {unit: m}\n#   unit: km / s\n# delimiter: ','\nrho,v\n1.5,20\n"
                .into(),
            "\\a = 1\n|  rho|    v|\n|    d| real|\n|g/cm3| km/s|\n| null|  -99|\n   1.5    20\n".into(),
            format!(
                "Byte-by-byte Description of file: t\n{rule}\n Bytes Format Units Label\n{rule}\n\
                 1- 3 F3.1 g.cm-3 rho A density,\n in 2 lines\n4- 5 I2 km/s v Speed\n{rule}\nNotes: 1 2\n{rule}\n1.520\n"
            ),
            "rho [g/cm3]\tv [km/s]\nN\t8N\n1.5\t20\n".into(),
        ] {
            let table = NumberTable::parse(&text).unwrap();
            assert_eq!(table.names, ["rho", "v"], "{text}");
            assert!(table.units.iter().all(Option::is_some), "{text}");
            assert_eq!(table.values_in(0, &["g/cm3"]).unwrap(), [1.5], "{text}");
            assert_eq!(table.values_in(1, &["km/s"]).unwrap(), [20.0], "{text}");
        }
    }

    #[test]
    fn a_fault_or_an_ambiguity_is_named_with_its_line() {
        for (text, expected) in [
            ("a,b\n1,2\n\n3,NaN\n", "line 4: b is \"NaN\""),
            ("a,b\n1,2\n3,\n", "line 3: b is empty"),
            ("a,b,c\n1,2,3\n3,4\n5,6,7\n", "line 3 has 2 values"),
            ("a,b,c\n1\n5,6,7\n", "line 2 is neither"),
            ("a;b\n1.5;30,000\n", "thousands or decimals"),
            ("a;b\n1,5;30.000\n", "thousands or decimals"),
            ("a;b;c\n1,5;2;9.8e-14\n3;1.500;4\n", "line 3: the '.' in 1.500 may mark thousands"),
            ("b,c,d\n1,2,3\n#DIV/0!,4,5\n", "line 3: b is \"#DIV/0!\""),
            ("b c d\n#N/A 2 3\n1 4 5\n", "line 2: b is \"#N/A\""),
            ("b;c\n1;2\n#######;4\n", "line 3: b is \"###"),
            ("|  a|  b|\n|  d|  d|\n|   |   |\n|-99|-99|\n   1 -99\n", "line 5: b is empty"),
            ("# a b c\n# cm km/s\n1 2 3\n", "line 2 gives units, but not one for each"),
            ("b,b\n1,2\n", "could both be b"),
            ("1 2\n3 4\n", "no header"),
            ("# b : c\n1 2 3\n", "line 1 is not a header, since \":\" names no column"),
            ("a,b\n", "no row of numbers"),
        ] {
            let values =
                NumberTable::parse(text).and_then(|it| it.values(it.require(&["b"])?).map(<[f64]>::len));
            let message = values.unwrap_err().to_string();
            assert!(message.contains(expected), "{text:?}: {message}");
        }
    }
}

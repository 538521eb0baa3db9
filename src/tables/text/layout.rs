//! Finds the separator, the header and the first row of a text table.

use std::ops::Range;

use super::decoding::parse_number;
use crate::error::{Error, Result};
use crate::units::is_unit;

/// The most columns that a text table may have.
const MAX_COLUMNS: usize = 10_000;
/// How many rows are looked at to choose the separator, and how many lines to find the header.
const SAMPLE: usize = 64;
/// Stands for any run of blanks.
const BLANKS: char = ' ';

/// The name and the unit of a column.
pub(super) type TextColumn = (String, Option<String>);

/// How a text table is laid out.
pub(super) struct TextLayout {
    pub separator: char,
    /// The line of the first row, counted from 0.
    pub first_row: usize,
    /// The name and unit of each column. Without a header, the names are `1`, `2`, ….
    pub columns: Vec<TextColumn>,
    /// Why there is no header.
    pub missing_header: Option<String>,
    /// The line of the header, from 1, if it is a comment.
    pub commented_header: Option<usize>,
    /// The bytes of each column, if they are fixed.
    pub spans: Vec<Range<usize>>,
    /// For each column, the text that stands for a missing value, if that is declared.
    pub nulls: Vec<String>,
}

/// Whether a row starts with what a spreadsheet shows for a failed formula, such as `#DIV/0!` or `#N/A`.
fn starts_with_failure(line: &str) -> bool {
    let Some((first, rest)) = line.split_once([',', ';', '\t', ' ', '|']) else { return false };
    let Some(word) = first.trim_end_matches('"').strip_prefix('#') else { return false };
    let is_code = word.len() > 3 && word.ends_with(['!', '?']) && !word.contains(char::is_lowercase);
    let numbers = rest.split([',', ';', '\t', ' ', '|', '"']).filter(|field| parse_number(field).is_some());
    // A number that is too wide for its column is shown as hashes alone.
    let is_overflow = word.len() > 3 && word.chars().all(|c| c == '#') && !rest.contains(['#', '=', ':']);
    let least = if is_overflow { rest.split_whitespace().count().max(1) } else { 1 };
    (is_code || is_overflow || ["N/A", "NV", "N/D", "N/B"].contains(&word)) && numbers.count() >= least
}

/// The text of a comment line, without its marker.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let line = line.strip_prefix('"').filter(|rest| rest.starts_with('#')).unwrap_or(line);
    let marked = line.starts_with(['#', '!', '%']) || line.starts_with("//") || line.starts_with("* ");
    (marked && !starts_with_failure(line)).then(|| line.trim_start_matches(['#', '!', '%', '/', '*']))
}

/// Whether a line holds only blanks, separators or a rule of dashes.
pub(super) fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || ",;|\"-=+:_`".contains(c))
}

/// Splits a line into trimmed, unquoted fields, up to a `#` that starts a trailing comment.
fn split<'a>(line: &'a str, separator: char, fields: &mut Vec<&'a str>) {
    fields.clear();
    let separates = |c: char| if separator == BLANKS { c.is_whitespace() } else { c == separator };
    let mut push = |field: &'a str| {
        let field = field.trim();
        let unquoted = ['"', '\''].iter().find_map(|&mark| field.strip_prefix(mark)?.strip_suffix(mark));
        if (separator != BLANKS || !field.is_empty()) && fields.len() <= MAX_COLUMNS {
            fields.push(unquoted.map_or(field, str::trim));
        }
    };
    let (mut start, mut quoted, mut previous) = (0, false, 'x');
    for (at, c) in line.char_indices() {
        if c == '"' {
            quoted = !quoted && (previous == '"' || previous.is_whitespace() || at == start);
        } else if !quoted && separates(c) {
            push(&line[start..at]);
            start = at + c.len_utf8();
        } else if !quoted
            && c == '#'
            && previous == ' '
            && (separator == BLANKS || !line[at..].contains(separator))
        {
            return push(&line[start..at]);
        }
        previous = c;
    }
    push(&line[start..]);
}

/// A number with a decimal point or a decimal comma.
pub(super) fn number(field: &str) -> Option<f64> {
    parse_number(field).or_else(|| {
        let (_, decimals) = field.split_once(',')?;
        decimals.starts_with(|c: char| c.is_ascii_digit()).then(|| parse_number(&field.replace(',', ".")))?
    })
}

/// A number whose marks between thousands cannot be decimal ones: `1 500`, `1,500.5` or `1.500,5`.
/// With it comes whether it has a decimal comma.
pub(super) fn grouped_number(field: &str) -> Option<(f64, bool)> {
    let mark = field.chars().find(|&c| c.is_whitespace() || ".,'’".contains(c))?;
    let decimal = field.rfind(['.', ',']).filter(|&at| !field[at..].starts_with(mark));
    let (whole, decimals) = field.split_at(decimal.unwrap_or(field.len()));
    let groups: Vec<&str> = whole.trim_start_matches(['+', '-', '−']).split(mark).collect();
    let is_group = |(index, group): (usize, &&str)| {
        group.bytes().all(|byte| byte.is_ascii_digit())
            && if index == 0 {
                (1..=3).contains(&group.len()) && !group.starts_with('0')
            } else {
                group.len() == 3
            }
    };
    let is_plain = decimal.is_some() || !".,".contains(mark);
    (is_plain && groups.iter().enumerate().all(is_group)).then_some(())?;
    Some((number(&(whole.replace(mark, "") + decimals))?, decimals.starts_with(',')))
}

pub(super) fn fields_of(line: &str, separator: char) -> Vec<&str> {
    let mut fields = Vec::new();
    split(line, separator, &mut fields);
    fields
}

fn count_numbers(fields: &[&str]) -> usize {
    fields.iter().filter(|field| number(field).is_some() || field.parse::<f64>().is_ok()).count()
}

/// The number of fields without the empty ones that trailing separators leave.
pub(super) fn filled_width(fields: &[&str]) -> usize {
    fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
}

/// Splits `v_r [km/s]` or `v_r (km/s)` into the name and the unit.
pub(crate) fn name_and_unit(title: &str) -> (String, Option<String>) {
    let parts = [('[', ']'), ('(', ')')]
        .iter()
        .find_map(|&(open, close)| title.trim().strip_suffix(close)?.split_once(open));
    let (name, unit) = parts.unwrap_or((title, ""));
    (name.trim().to_owned(), stated_unit(unit))
}

pub(super) fn stated_unit(unit: &str) -> Option<String> {
    Some(unit.trim().to_owned()).filter(|unit| !unit.trim_matches('-').is_empty())
}

/// The titles in a header line. Between blanks, a unit in brackets stays with its name.
fn titles(line: &str, separator: char) -> Vec<String> {
    let fields = fields_of(line, separator);
    let mut titles: Vec<String> = Vec::new();
    let mut open = false;
    let named = !fields.first().is_some_and(|field| field.starts_with(['[', '(']));
    for field in &fields[..filled_width(&fields)] {
        match titles.last_mut() {
            Some(last) if separator == BLANKS && (open || named && field.starts_with(['[', '('])) => {
                last.push(' ');
                last.push_str(field);
            }
            _ => titles.push((*field).to_owned()),
        }
        open = (open || field.contains(['[', '('])) && !field.ends_with([']', ')']);
    }
    titles
}

/// Whether a word is more like the name of a quantity than like prose.
fn is_symbol(title: &str) -> bool {
    let title = title.to_lowercase();
    title.contains(['_', '['])
        || ["r", "x", "z", "t", "v", "rho", "wavelength", "wave", "lambda", "flux"].contains(&title.as_str())
}

/// Whether a word belongs to a sentence or to a `key: value`, so that its line cannot be a header.
fn is_prose(word: &str) -> bool {
    const LINKS: [&str; 12] =
        ["the", "of", "is", "are", "was", "with", "by", "from", "and", "for", "in", "on"];
    word.ends_with([':', '=']) || LINKS.iter().any(|link| link.eq_ignore_ascii_case(word))
}

fn bare(unit: &str) -> &str {
    let inside = |(open, close)| unit.strip_prefix(open)?.strip_suffix(close);
    [('[', ']'), ('(', ')')].into_iter().find_map(inside).unwrap_or(unit)
}

fn are_units(titles: &[String]) -> bool {
    let looks_so =
        |title: &&String| title.starts_with(['[', '(', '-']) || title.contains('/') || is_unit(title);
    2 * titles.iter().filter(looks_so).count() > titles.iter().filter(|title| !title.is_empty()).count()
}

/// The units in a line of nothing else, split in each way that they may be: they can hold blanks.
fn unit_readings(line: &str, separator: char) -> Vec<Vec<String>> {
    let line = comment(line).unwrap_or(line).trim();
    let label =
        line.split_once([' ', '\t', ':']).filter(|it| ["unit", "units"].contains(&&*it.0.to_lowercase()));
    let line = label.map_or(line, |it| it.1.trim_start_matches([' ', ':', '=']));
    let words = titles(line, BLANKS);
    // A factor, a slash or a negative power ties a word to its neighbour.
    let mut tied: Vec<String> = Vec::new();
    for word in &words {
        let continues = word.starts_with('/')
            || word.contains(['-', '−', '⁻']) && is_unit(word) && word.starts_with(char::is_alphabetic);
        match tied.last_mut() {
            Some(last)
                if continues
                    || last.ends_with('/')
                    || !is_unit(last) && is_unit(&format!("{last} {word}")) =>
            {
                *last = format!("{last} {word}");
            }
            _ => tied.push(word.clone()),
        }
    }
    let far_apart = line.replace("  ", "\t").split('\t').map(|it| it.trim().to_owned()).collect::<Vec<_>>();
    let far_apart = far_apart.into_iter().filter(|unit| !unit.is_empty()).collect();
    let separated = [separator, ','].into_iter().filter(|&it| it != BLANKS).map(|it| titles(line, it));
    let is_sound = |units: &Vec<String>| {
        let known = |unit: &&String| is_unit(bare(unit));
        let is_blank = |unit: &String| stated_unit(bare(unit)).is_none_or(|it| it == "1" || it == "none");
        units.iter().filter(known).count() > 1 && units.iter().all(|unit| known(&unit) || is_blank(unit))
    };
    separated.chain([far_apart, tied, words]).filter(is_sound).collect()
}

impl TextLayout {
    pub fn declared(separator: char, first_row: usize, columns: Vec<TextColumn>) -> Self {
        Self {
            separator,
            first_row,
            columns,
            missing_header: None,
            commented_header: None,
            spans: Vec::new(),
            nulls: Vec::new(),
        }
    }

    /// The fields of a row: those in the fixed bytes, unless an edit has moved the row out of them.
    pub fn split<'a>(&self, row: &'a str, fields: &mut Vec<&'a str>) {
        let part =
            |start: usize, end: usize| row.get(start.min(row.len())..end.min(row.len())).map(str::trim);
        let starts = self.spans.iter().map(|span| span.start).chain([row.len()]);
        let mut gaps = [0].into_iter().chain(self.spans.iter().map(|span| span.end)).zip(starts);
        if !self.spans.is_empty() && gaps.all(|(start, end)| part(start, end) == Some("")) {
            fields.clear();
            fields.extend(self.spans.iter().map(|span| part(span.start, span.end).unwrap_or_default()));
        } else {
            split(row, self.separator, fields);
        }
        fields.iter_mut().zip(&self.nulls).filter(|(field, null)| **field == *null).for_each(|it| *it.0 = "");
    }

    pub fn find(text: &str) -> Result<Self> {
        let rows = || text.lines().filter(|line| !is_blank(line) && comment(line).is_none());
        let sample: Vec<&str> = rows().rev().take(SAMPLE).collect();
        let declared = rows().next().and_then(|line| {
            let line = line.trim_start_matches('"');
            line.get(..4).filter(|start| start.eq_ignore_ascii_case("sep=")).and(line.chars().nth(4))
        });
        // The right separator leaves the largest share of fields as numbers.
        let mut ranked = Vec::new();
        for separator in declared.into_iter().chain(['\t', ';', ',', '|', BLANKS]) {
            let split: Vec<_> = sample.iter().map(|line| fields_of(line, separator)).collect();
            let numbers: Vec<usize> = split.iter().map(|fields| count_numbers(fields)).collect();
            let filled = split.iter().flatten().filter(|field| !field.is_empty()).count();
            let share = numbers.iter().sum::<usize>() as f64 / filled.max(1) as f64;
            let most = numbers.into_iter().max().unwrap_or(0);
            if most > 0 {
                ranked.push(((most > 1, share), separator, most));
            }
        }
        ranked.sort_by(|a, b| b.0.0.cmp(&a.0.0).then(b.0.1.total_cmp(&a.0.1)));
        let several = ranked.first().is_some_and(|best| best.2 > 1);
        let mut layouts = (ranked.iter().filter(|candidate| candidate.2 > 1 || !several))
            .map(|&(_, separator, numbers)| Self::with_separator(text, separator, numbers));
        let best = layouts.next().ok_or_else(|| Error::input("there is no row of numbers"))?;
        let headed = |layout: &Result<Self>| layout.as_ref().is_ok_and(|it| it.missing_header.is_none());
        if headed(&best) { best } else { layouts.find(headed).unwrap_or(best) }
    }

    /// The layout if `separator` is right, and a row holds about `numbers` numbers.
    fn with_separator(text: &str, separator: char, numbers: usize) -> Result<Self> {
        let is_row =
            |line: &str| comment(line).is_none() && 2 * count_numbers(&fields_of(line, separator)) > numbers;
        let (first_row, line) = (text.lines().enumerate().find(|(_, line)| is_row(line)))
            .ok_or_else(|| Error::input("there is no row of numbers"))?;
        let first = fields_of(line, separator);
        let last = fields_of(text.lines().rev().find(|line| is_row(line)).unwrap_or(line), separator);
        if first.len() > MAX_COLUMNS {
            return Err(limit_error!("there are more than the limit of {MAX_COLUMNS} columns"));
        }
        let fits =
            |width: usize| [&first, &last].iter().any(|row| (filled_width(row)..=row.len()).contains(&width));

        let mut above: Vec<(usize, &str)> =
            text.lines().enumerate().take(first_row).skip(first_row.saturating_sub(SAMPLE)).collect();
        above.retain(|(_, line)| !is_blank(comment(line).unwrap_or(line)));
        // The nearest line comes first, and a plain line before any comment.
        above.sort_by_key(|&(at, line)| (comment(line).is_some(), first_row - at));
        let titled = |line: &str| {
            let line = comment(line).unwrap_or(line);
            let splits = [separator, BLANKS, ','].map(|separator| titles(line, separator));
            let is_name = |title: &String| number(title).is_none() && !is_prose(title);
            splits.into_iter().find(|titles| fits(titles.len()) && titles.iter().all(is_name))
        };
        let in_units =
            |line: &str| unit_readings(line, separator).into_iter().find(|units| fits(units.len()));
        let (units, mut headers): (Vec<_>, Vec<_>) = (above.iter())
            .filter_map(|&(at, line)| Some((at, in_units(line).or_else(|| titled(line))?)))
            .partition(|(_, titles)| are_units(titles));

        // A title or a remark may happen to have as many words as there are columns.
        headers.sort_by_key(|(_, titles)| !titles.iter().any(|title| is_symbol(title)));

        let width = filled_width(&first);
        // Titles such as `r[cm]` and `v/v_inf` look like units, but name their columns too.
        let names_too = |(_, titles): &&(usize, Vec<String>)| titles.iter().any(|it| !is_unit(bare(it)));
        let Some((header_line, header)) = headers.first().or(units.iter().find(names_too)) else {
            let reason = above.first().map_or(
                "there is no header line that names the columns".into(),
                |(at, line)| {
                    let words = titles(comment(line).unwrap_or(line), separator);
                    let names = words.len();
                    if let Some(word) = words.iter().find(|word| names == width && is_prose(word)) {
                        return format!("line {} is not a header, since \"{word}\" names no column", at + 1);
                    }
                    format!(
                        "line {} has {names} names, but line {} has {width} values",
                        at + 1,
                        first_row + 1
                    )
                },
            );
            let unit = |place: usize| stated_unit(bare(units.first()?.1.get(place - 1)?));
            let columns = (1..=width).map(|place| (place.to_string(), unit(place))).collect();
            return Ok(Self {
                missing_header: Some(reason),
                ..Self::declared(separator, first_row, columns)
            });
        };
        let is_beside =
            |at: usize, line: &str| at > *header_line || at < *header_line && in_units(line).is_some();
        let units =
            units.iter().find(|units| above.iter().any(|it| it.0 == units.0 && is_beside(it.0, it.1)));
        let unmatched = |(at, line): &&(usize, &str)| {
            units.is_none() && at > header_line && !unit_readings(line, separator).is_empty()
        };
        if let Some((at, _)) = above.iter().find(unmatched) {
            bail!(
                "line {} gives units, but not one for each of the {} columns; put each in brackets, with [-] for none",
                at + 1,
                header.len()
            );
        }
        let stray = above.iter().find(|(at, line)| {
            at > header_line && comment(line).is_none() && units.is_none_or(|units| units.0 != *at)
        });
        if let Some((at, _)) = stray {
            bail!(
                "line {} is neither the header nor a row of {} numbers; complete it, or start it with #",
                at + 1,
                header.len()
            );
        }
        let mut columns: Vec<_> = header.iter().map(|title| name_and_unit(title)).collect();
        for (column, unit) in columns.iter_mut().zip(units.iter().flat_map(|units| &units.1)) {
            column.1 = column.1.take().or(stated_unit(bare(unit)));
        }
        let is_comment = above.iter().any(|(at, line)| at == header_line && comment(line).is_some());
        let commented_header = is_comment.then_some(header_line + 1);
        Ok(Self { commented_header, ..Self::declared(separator, first_row, columns) })
    }
}

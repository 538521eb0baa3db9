//! Text tables that declare their columns: ECSV, IPAC, CDS (the journals' machine-readable tables) and RDB.

use std::ops::Range;

use super::layout::{TextColumn, TextLayout, comment, fields_of, is_blank, name_and_unit, stated_unit};
use crate::error::{Error, Result};
use crate::tables::astropy::declared_columns;

/// How many lines may come before the columns are declared.
const PREAMBLE: usize = 2000;

/// The layout that a table declares, if it does.
pub(super) fn declared_layout(text: &str) -> Result<Option<TextLayout>> {
    [ecsv, ipac, cds, rdb].iter().find_map(|dialect| dialect(text).transpose()).transpose()
}

/// A header of YAML in comments, then the names and the rows.
fn ecsv(text: &str) -> Result<Option<TextLayout>> {
    let head = || text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty());
    let Some((start, _)) = head().take(20).find(|(_, line)| line.contains("%ECSV")) else { return Ok(None) };
    let below = || head().skip_while(|(at, _)| *at <= start);
    let comments = below().map_while(|(_, line)| line.trim_start().strip_prefix('#'));
    let yaml: Vec<&str> = comments.filter(|line| !line.starts_with('#')).collect();
    let yaml: Vec<&str> = yaml.iter().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
    let columns = declared_columns(&yaml.join("\n"))?;
    let (at, names) = (below().find(|(_, line)| comment(line).is_none() && !is_blank(line)))
        .ok_or_else(|| Error::input("there is no row of numbers"))?;
    let is_separator = |&separator: &char| {
        let mut names = fields_of(names, separator);
        names.retain(|name| !name.is_empty());
        names.iter().eq(columns.iter().map(|column| &column.0))
    };
    let separator = [',', ';', '\t', ' '].into_iter().find(is_separator).ok_or_else(|| {
        input_error!("line {} does not name the columns that the ECSV header declares", at + 1)
    })?;
    let titled = |(title, unit): (String, Option<String>)| match name_and_unit(&title) {
        (name, own) if unit.is_none() => (name, own),
        (name, _) => (name, unit),
    };
    Ok(Some(TextLayout::declared(separator, at + 1, columns.into_iter().map(titled).collect())))
}

/// Lines of names, types, units and null values between bars, and rows without bars.
fn ipac(text: &str) -> Result<Option<TextLayout>> {
    let lines = || text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()).take(PREAMBLE);
    let is_barred = |line: &str| line.trim_start().starts_with('|');
    let from_header = || lines().skip_while(|(_, line)| !is_barred(line));
    let header: Vec<&str> = from_header().map(|it| it.1).take_while(|line| is_barred(line)).collect();
    let first_row = from_header().find(|(_, line)| !is_barred(line) && !is_blank(line));
    let Some((first_row, _)) = first_row.filter(|(_, row)| header.len() <= 4 && !row.contains('|')) else {
        return Ok(None);
    };
    let entries = |line: usize| -> Vec<&str> {
        let inside = header.get(line).map(|it| it.trim().split_terminator('|').skip(1));
        inside.into_iter().flatten().map(str::trim).collect()
    };
    let (names, types, units) = (entries(0), entries(1), entries(2));
    let is_type = |kind: &&str| {
        let kind = kind.trim_matches('-').to_lowercase();
        ["double", "float", "real", "integer", "long", "char", "date"].iter().any(|it| it.starts_with(&kind))
    };
    if !types.iter().all(is_type) {
        return Ok(None);
    }
    if let Some(line) = (1..header.len()).find(|&line| entries(line).len() != names.len()) {
        let found = entries(line).len();
        bail!("the IPAC header has {} names, but a line of {found} entries", names.len());
    }
    let column = |(index, title): (usize, &&str)| {
        let (name, own) = name_and_unit(title.trim_matches('-'));
        (name, units.get(index).and_then(|unit| stated_unit(unit)).or(own))
    };
    let bars: Vec<usize> = header[0].match_indices('|').map(|bar| bar.0).collect();
    Ok(Some(TextLayout {
        spans: bars.windows(2).map(|pair| pair[0] + 1..pair[1]).collect(),
        nulls: entries(3).into_iter().map(String::from).collect(),
        ..TextLayout::declared(' ', first_row, names.iter().enumerate().map(column).collect())
    }))
}

/// A line such as ` 5- 9  E5.1  g.cm-3  rho  Density`, as its bytes, name and unit.
fn described_column(line: &str) -> Option<(Range<usize>, TextColumn)> {
    let (bytes, rest) = line.split_at(line.find(['A', 'I', 'F', 'E'])?);
    let (first, last) = bytes.split_once('-').unwrap_or((bytes, bytes));
    let (first, last): (usize, usize) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
    let mut words = rest.split_whitespace();
    words.next()?[1..].parse::<f64>().ok()?;
    let (unit, name) = (words.next()?, words.next()?);
    // Brackets around a unit mean the decimal logarithm.
    let unit = match unit.strip_prefix('[').and_then(|unit| unit.strip_suffix(']')) {
        Some(unit) => Some(format!("log({})", stated_unit(unit).unwrap_or_default())),
        None => stated_unit(unit),
    };
    Some((first.checked_sub(1)?..last, (name.into(), unit)))
}

/// A description of the bytes of each column between rules, and the rows under the last rule.
fn cds(text: &str) -> Result<Option<TextLayout>> {
    let is_title = |line: &str| line.to_lowercase().contains("byte-by-byte description");
    let Some(title) = text.lines().take(PREAMBLE).position(is_title) else { return Ok(None) };
    let is_rule = |line: &str| line.trim().len() > 9 && line.trim().chars().all(|c| "-=".contains(c));
    let below = || text.lines().enumerate().skip(title + 1);
    if below().take(PREAMBLE).any(|(_, line)| is_title(line)) {
        bail!("this describes several tables; keep the description of one, with its rows below it");
    }
    let described = below().map(|it| it.1).skip_while(|line| described_column(line).is_none());
    let (spans, columns): (Vec<_>, Vec<_>) =
        described.take_while(|line| !is_rule(line)).filter_map(described_column).unzip();
    ensure!(
        !columns.is_empty(),
        "line {} announces a byte-by-byte description, but no line like \" 1- 9 E9.3 cm r\" follows",
        title + 1
    );
    let last_row = below().filter(|(_, line)| !is_blank(line)).last().map_or(0, |it| it.0);
    let rule = below().filter(|(at, line)| *at < last_row && is_rule(line)).last().map_or(title, |it| it.0);
    Ok(Some(TextLayout { spans, ..TextLayout::declared(' ', rule + 1, columns) }))
}

/// Names between tabs, and under them a type for each, such as `N` or `10S`.
fn rdb(text: &str) -> Result<Option<TextLayout>> {
    let mut lines = text.lines().enumerate().filter(|(_, line)| comment(line).is_none() && !is_blank(line));
    let (Some((_, names)), Some((at, types))) = (lines.next(), lines.next()) else { return Ok(None) };
    let (names, types) = (fields_of(names, '\t'), fields_of(types, '\t'));
    let is_type = |kind: &&str| ["N", "S"].contains(&kind.trim_start_matches(|c: char| c.is_ascii_digit()));
    let columns = || names.iter().map(|title| name_and_unit(title)).collect();
    Ok((names.len() == types.len() && types.iter().all(is_type))
        .then(|| TextLayout::declared('\t', at + 1, columns())))
}

//! Turns a run file as people type it into strict TOML, line for line.
//!
//! Names may have any case and spaces or hyphens for underscores. Numbers may be written as Fortran
//! or a spreadsheet does. Quantities need no quotes, and the first line may be a title.

use crate::error::Result;
use crate::tables::text::parse_number;

/// Keys whose values are names of options.
const CHOICES: [&str; 13] = [
    "kind",
    "on_impact",
    "photosphere",
    "symmetry",
    "coordinates",
    "scheme",
    "populations",
    "line_interaction",
    "line_profile",
    "reemission",
    "sampling",
    "walk",
    "spacing",
];
/// Keys whose values may be Windows paths, in which a backslash is no escape.
const PATHS: [&str; 5] = ["path", "observed", "spectrum", "atomic_data", "population_table"];
/// Sections whose keys may hold element symbols or column names, and keep their case.
const VERBATIM: [&str; 3] = ["composition", "model.columns", "sweep"];

fn canonical(name: &str) -> String {
    let words = |part: &str| {
        part.split([' ', '\t', '-', '\u{a0}']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
    };
    name.to_lowercase().split('.').map(words).collect::<Vec<_>>().join(".")
}

pub(super) fn tidied(text: &str) -> Result<String> {
    let (mut tidy, mut section) = (String::with_capacity(text.len()), None::<String>);
    for (index, line) in text.trim_start_matches('\u{feff}').lines().enumerate() {
        let line = line.trim().replace(['“', '”', '„'], "\"");
        let code = line.split('#').next().unwrap_or_default().trim_end_matches([',', ';', ' ', '\t']);
        let name = code.trim_matches(['[', ']']);
        let is_name = |name: &str| {
            name.trim().starts_with(char::is_alphabetic)
                && name.chars().all(|c| c.is_alphanumeric() || " \t_-.".contains(c))
        };
        match line.split_once('=') {
            _ if code.starts_with('[') && is_name(name) => {
                tidy += &code.replace(name, section.insert(canonical(name)));
            }
            Some((key, value)) if is_name(key) => {
                let verbatim = section.as_deref().is_some_and(|section| VERBATIM.contains(&section));
                let key = if verbatim { key.trim().into() } else { canonical(key) };
                let value = tidied_value(&key, value.trim())
                    .map_err(|error| error.at(format!("line {} ({line})", index + 1)))?;
                tidy += &format!("{key} = {value}");
            }
            // Titles stand before the first section, and a spreadsheet pads blank rows.
            None if code.is_empty() || (tidy.trim().is_empty() && !code.starts_with('[')) => {}
            _ => tidy += &line,
        }
        tidy.push('\n');
    }
    Ok(tidy)
}

/// Whether a quoted text has backslashes that separate folders, and are not TOML's escapes `\\` or `\u00e9`.
fn is_windows_path(text: &str) -> bool {
    let is_unicode = |rest: &str| {
        let digits = if rest.starts_with('U') { 8 } else { 4 };
        let code = rest.strip_prefix(['u', 'U']).and_then(|rest| rest.get(..digits));
        code.is_some_and(|code| code.bytes().all(|digit| digit.is_ascii_hexdigit()))
    };
    !text.contains("\\\\") && !text.contains('\'') && !text.split('\\').skip(1).all(is_unicode)
}

pub(super) fn tidied_value(key: &str, value: &str) -> Result<String> {
    let quoted = ['"', '\''].into_iter().find_map(|mark| value.strip_prefix(mark)?.split_once(mark));
    if let Some((inner, rest)) = quoted {
        let rest = rest.trim_start_matches([',', ';', ' ', '\t']);
        return Ok(match key {
            _ if !(rest.is_empty() || rest.starts_with('#')) => value.into(),
            _ if CHOICES.contains(&key) => format!("{:?}", canonical(inner)),
            _ if PATHS.contains(&key) && is_windows_path(inner) => format!("'{inner}'"),
            _ => value[..inner.len() + 2].into(),
        });
    }
    let bare = value.split('#').next().unwrap_or_default().trim_end_matches([',', ';', ' ', '\t']);
    if bare.is_empty() || bare.starts_with(['[', '{', '"', '\'']) {
        return Ok(value.into());
    }
    let (lower, digits) = (bare.to_lowercase(), bare.replace('_', ""));
    if lower == "true" || lower == "false" {
        return Ok(lower);
    }
    if let Ok(whole) = digits.parse::<i128>() {
        return Ok(whole.to_string());
    }
    let groups: Vec<&str> = digits.split(',').collect();
    let grouped =
        groups[1..].iter().all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()));
    if groups.len() > 1 && grouped && groups[0].parse::<i64>().is_ok_and(|first| first != 0) {
        bail!(
            "a comma in {bare} may mark thousands or decimals; write {} or use a decimal point",
            groups.concat()
        );
    }
    Ok(match parse_number(&digits.replacen(',', ".", 1)) {
        // Counts are often written as 1e6, and a whole number also serves where a real is wanted.
        Some(number) if number.fract() == 0.0 && number.abs() < 9e15 => format!("{}", number as i64),
        Some(number) if number.is_finite() => format!("{number:?}"),
        Some(_) => lower,
        None if CHOICES.contains(&key) => format!("{:?}", canonical(bare)),
        None => toml::Value::from(bare).to_string(),
    })
}

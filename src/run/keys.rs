//! A key of the run file by its dotted name, as `--set`, `[sweep]` and `[fit.free]` give it.

use std::fmt::Display;
use std::ops::Div;
use std::str::FromStr;

use toml::{Table, Value};

use super::spelling::tidied_value;
use crate::error::Result;
use crate::tables::text::{parse_number, plain_name};
use crate::units::{Angle, Density, Distance, Length, Luminosity, MassLossRate, Speed, Temperature};

/// A name such as `model.beta`, `composition.He` or `observers.0.inclination`.
#[derive(Clone, Debug)]
pub(crate) struct DottedKey {
    /// As the user wrote it.
    pub text: String,
    /// The section, and then the names and indices within it.
    pub path: Vec<String>,
}

/// `text` as a number of the unit that `like` is written in, and that unit, if both are of this kind.
fn quantity_in_unit_of<Q: FromStr + Display + Copy + Div<Output = f64>>(
    text: &str,
    like: &str,
) -> Option<(f64, String)> {
    let unit = like.parse::<Q>().ok()?.to_string().split_once(' ')?.1.to_string();
    Some((text.parse::<Q>().ok()? / format!("1 {unit}").parse::<Q>().ok()?, unit))
}

/// `value` as a number in the unit of `like`, and that unit. It is empty for a pure number.
pub(crate) fn in_unit_of(value: &Value, like: &Value) -> Option<(f64, String)> {
    let number = |value: &Value| match value {
        Value::String(text) => parse_number(text.trim()),
        other => other.as_float().or(other.as_integer().map(|whole| whole as f64)),
    };
    let kinds = [
        quantity_in_unit_of::<Speed>,
        quantity_in_unit_of::<Length>,
        quantity_in_unit_of::<MassLossRate>,
        quantity_in_unit_of::<Temperature>,
        quantity_in_unit_of::<Angle>,
        quantity_in_unit_of::<Density>,
        quantity_in_unit_of::<Luminosity>,
    ];
    let found = match number(like) {
        Some(_) => (number(value)?, String::new()),
        // A length may be in parsecs too, but is then written in another unit.
        None if like.as_str()?.ends_with("pc") => {
            quantity_in_unit_of::<Distance>(value.as_str()?, like.as_str()?)?
        }
        None => kinds.iter().find_map(|kind| kind(value.as_str()?, like.as_str()?))?,
    };
    found.0.is_finite().then_some(found)
}

/// Calls `visit` for each place that `path` names. A list without an index stands for all its entries.
fn visit_values(node: &mut Value, path: &[String], visit: &mut dyn FnMut(&mut Value)) -> Result<()> {
    let Some((name, rest)) = path.split_first() else {
        visit(node);
        return Ok(());
    };
    match (node, name.parse::<usize>()) {
        (Value::Array(list), Ok(index)) => {
            let count = list.len();
            let missing = || input_error!("there is no entry {index}; the list has {count}, counted from 0");
            visit_values(list.get_mut(index).ok_or_else(missing)?, rest, visit)
        }
        (Value::Array(list), Err(_)) if !list.is_empty() => {
            list.iter_mut().try_for_each(|entry| visit_values(entry, path, visit))
        }
        (Value::Table(table), _) => {
            let own = table.keys().find(|key| plain_name(key) == plain_name(name)).cloned();
            if own.is_none() && !rest.is_empty() && ["lines", "observers"].contains(&name.as_str()) {
                bail!("there are no {name}; add one first");
            }
            visit_values(table.entry(own.unwrap_or(name.clone())).or_insert(Table::new().into()), rest, visit)
        }
        _ => Err(input_error!("the run file has no `{name}` there")),
    }
}

impl DottedKey {
    pub fn new(text: &str) -> Result<Self> {
        let parts = text.split(['.', '[', ']']).map(str::trim).filter(|part| !part.is_empty());
        let mut path: Vec<String> = parts.map(|part| part.to_lowercase().replace([' ', '-'], "_")).collect();
        match &mut path[..] {
            [section, symbol] if section == "composition" => {
                *symbol = text.rsplit('.').next().unwrap_or_default().trim().into()
            }
            [list] if list == "observers" || list == "lines" => {}
            [] | [_] => bail!("name its section too, as in \"model.beta\""),
            _ => {}
        }
        Ok(Self { text: text.trim().into(), path })
    }

    /// The entries of a section whose keys are dotted names, with or without quotes around them.
    pub fn entries(section: &Table) -> Vec<(String, &Value)> {
        let mut entries = Vec::new();
        for (key, value) in section {
            match value {
                Value::Table(nested) => entries.extend(
                    Self::entries(nested).into_iter().map(|(rest, value)| (format!("{key}.{rest}"), value)),
                ),
                value => entries.push((key.clone(), value)),
            }
        }
        entries
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.path.iter().map(|part| plain_name(part)).eq(other.path.iter().map(|part| plain_name(part)))
    }

    /// A value for this key, written in any way that a run file allows.
    pub fn value(&self, text: &str) -> Result<Value> {
        let tidy = tidied_value(&self.path[self.path.len() - 1], text.trim())?;
        let parsed =
            format!("value = {tidy}").parse::<Table>().ok().and_then(|mut table| table.remove("value"));
        parsed.ok_or_else(|| input_error!("`{text}` is not a value; write it as in a run file"))
    }

    /// Calls `visit` with each value that this key names in a `document`. One that is missing is an empty table.
    pub fn visit(&self, document: &mut Value, visit: &mut dyn FnMut(&mut Value)) -> Result<()> {
        visit_values(document, &self.path, visit)
    }

    pub fn set(&self, document: &mut Value, value: &Value) -> Result<()> {
        self.visit(document, &mut |own| *own = value.clone())
    }
}

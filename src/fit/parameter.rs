//! A free parameter: a numeric key of the run file, mapped to a coordinate from 0 to 1 between its bounds.

use toml::{Table, Value};

use crate::error::Result;
use crate::run::{DottedKey, in_unit_of};

/// Positive bounds that are this many times apart are searched in the logarithm. It changes the prior.
const LOGARITHMIC_RATIO: f64 = 30.0;
/// The fraction of its upper bound that replaces a turbulence of 0. It changes the result at that bound.
const MIN_TURBULENCE: f64 = 1e-3;
/// The sections that say how a model is computed, and not what it is.
const FIXED_SECTIONS: [&str; 4] = ["run", "spectrum", "grid", "images"];
/// The keys of `[fit]` that are part of the model.
const INSTRUMENT_KEYS: [&str; 4] =
    ["radial_velocity", "resolving_power", "hydrogen_column", "hydrogen_velocity"];
pub(super) const MAX_PARAMETERS: usize = 30;

#[derive(Clone, Debug)]
pub(super) struct Parameter {
    /// As the user wrote it.
    pub key: String,
    dotted: DottedKey,
    /// Empty for a pure number.
    pub unit: String,
    pub bounds: [f64; 2],
}

impl Parameter {
    /// The entries of `[fit.free]`.
    pub fn all(free: &Table) -> Result<Vec<Self>> {
        let new = |(key, bounds): (String, &Value)| {
            Self::new(&key, bounds).map_err(|error| error.at(format!("the free key \"{key}\"")))
        };
        DottedKey::entries(free).into_iter().map(new).collect()
    }

    fn new(key: &str, bounds: &Value) -> Result<Self> {
        let dotted = DottedKey::new(key)?;
        match &dotted.path[..] {
            [section, name] if section == "fit" && INSTRUMENT_KEYS.contains(&name.as_str()) => {}
            [section, name, _] if section == "fit" && name == "resolving_power" => {}
            [section, name] if section == "spectrum" && name == "turbulence" => {}
            [section, ..] if section == "fit" => {
                bail!("of that section, only {} can be free", INSTRUMENT_KEYS.join(", "));
            }
            [section, ..] if FIXED_SECTIONS.contains(&section.as_str()) => {
                bail!("it sets how the model is computed, and cannot be fitted");
            }
            _ => {}
        }
        let ends = match bounds.as_array().map(Vec::as_slice) {
            Some([low, high]) => in_unit_of(low, low).zip(in_unit_of(high, low)),
            _ => None,
        };
        let Some(((low, unit), (high, _))) = ends else {
            bail!(
                "the bounds are {bounds}; give two finite ones of a kind, like [0.5, 3] or [\"1500 km/s\", \"4000 km/s\"]"
            );
        };
        if low >= high {
            let fault = if low > high { "reversed" } else { "equal" };
            bail!("the bounds {bounds} are {fault}; give the lower one first, and a higher one");
        }
        Ok(Self { key: key.into(), dotted, unit, bounds: [low, high] })
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.dotted.is_same_as(&other.dotted)
    }

    /// Whether it is the key of this name, or an entry of it.
    pub fn sets(&self, name: &str) -> bool {
        self.dotted.path.iter().any(|part| part == name)
    }

    /// Whether the star's own lines widen with it.
    pub fn broadens_star(&self) -> bool {
        self.dotted.path[0] == "photosphere"
            && ["width", "v_sin_i", "macroturbulence"].iter().any(|name| self.sets(name))
    }

    /// The symbol of the element whose mass fraction it is.
    pub fn element(&self) -> Option<&str> {
        let [section, symbol] = &self.dotted.path[..] else { return None };
        (section == "composition" && symbol != "metallicity").then_some(symbol)
    }

    /// Whether it changes the emergent spectrum, and not just how that is observed.
    pub fn needs_transport(&self) -> bool {
        self.dotted.path[0] != "fit"
    }

    pub fn is_logarithmic(&self) -> bool {
        self.bounds[0] > 0.0 && self.bounds[1] >= LOGARITHMIC_RATIO * self.bounds[0]
    }

    pub fn value(&self, coordinate: f64) -> f64 {
        let [low, high] = self.bounds;
        let value = if self.is_logarithmic() {
            low * (high / low).powf(coordinate)
        } else {
            low + (high - low) * coordinate
        };
        // A prescribed line must keep some width.
        let is_width = low == 0.0 && self.sets("turbulence");
        value.clamp(if is_width { MIN_TURBULENCE * high } else { low }, high)
    }

    /// The change of the value with the coordinate.
    pub fn slope(&self, coordinate: f64) -> f64 {
        let [low, high] = self.bounds;
        if self.is_logarithmic() { self.value(coordinate) * (high / low).ln() } else { high - low }
    }

    /// The coordinate of the run file's own value, or of the nearest bound. Without a value, the middle.
    pub fn start(&self, document: &Value) -> Result<f64> {
        let (mut own, [low, high]) = (None, self.bounds);
        self.dotted.visit(&mut document.clone(), &mut |value| own = own.take().or(Some(value.clone())))?;
        if let Some(Value::Array(list)) = &own {
            // The points of a law are pairs of a place and a value.
            let value = if list.last().is_some_and(Value::is_array) { ".1" } else { "" };
            let last = list.len().saturating_sub(1);
            bail!(
                "it holds a list, which one number would replace; free one of its values, such as \"{}.{last}{value}\" for \
                 the last, or give it one value",
                self.key
            );
        }
        let Some((value, _)) = own.and_then(|own| in_unit_of(&own, &self.written(0.0))) else {
            return Ok(0.5);
        };
        let value = value.clamp(low, high);
        Ok(if self.is_logarithmic() {
            (value / low).ln() / (high / low).ln()
        } else {
            (value - low) / (high - low)
        })
    }

    fn written(&self, coordinate: f64) -> Value {
        let value = self.value(coordinate);
        if self.unit.is_empty() { value.into() } else { format!("{value:?} {}", self.unit).into() }
    }

    pub fn set(&self, document: &mut Value, coordinate: f64) -> Result<()> {
        self.dotted.set(document, &self.written(coordinate))
    }
}

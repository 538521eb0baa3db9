//! Sub-grid clumping and microturbulence, as functions of the radius or of the wind's speed.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{F64Deserializer, SeqAccessDeserializer, StrDeserializer};
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::error::{Error, Result};
use crate::mesh::Subgrid;
use crate::units::{Length, Speed, Units};

/// Where a point of a law lies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub(super) enum LawPosition {
    Radius(Length),
    /// Wherever the gas has this speed.
    Speed(Speed),
}

impl<'de> Deserialize<'de> for LawPosition {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        let text = value.as_str().map_or_else(|| value.to_string(), String::from);
        text.parse().map(Self::Speed).or_else(|_| text.parse().map(Self::Radius)).map_err(|error: Error| {
            de::Error::custom(format!("{error}; or give the wind's speed, like \"500 km/s\""))
        })
    }
}

/// One value for the whole wind, or a broken line through values at radii or at speeds.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub(super) enum Law<V> {
    Constant(V),
    Points(Vec<(LawPosition, V)>),
}

// An untagged enum would hide the message about a missing unit.
impl<'de, V: Deserialize<'de>> Deserialize<'de> for Law<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ValueOrList<V>(PhantomData<V>);

        impl<'de, V: Deserialize<'de>> de::Visitor<'de> for ValueOrList<V> {
            type Value = Law<V>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(r#"one value, or a list like [["1 Rstar", value], ["2 Rstar", value]]"#)
            }

            fn visit_f64<E: de::Error>(self, value: f64) -> Result<Law<V>, E> {
                V::deserialize(F64Deserializer::new(value)).map(Law::Constant)
            }

            fn visit_i64<E: de::Error>(self, value: i64) -> Result<Law<V>, E> {
                self.visit_f64(value as f64)
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Law<V>, E> {
                V::deserialize(StrDeserializer::new(text)).map(Law::Constant)
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Law<V>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(list)).map(Law::Points)
            }
        }

        deserializer.deserialize_any(ValueOrList(PhantomData))
    }
}

impl<V: Copy> Law<V> {
    pub fn by_radius(points: impl IntoIterator<Item = (Length, V)>) -> Self {
        Self::Points(points.into_iter().map(|(radius, value)| (LawPosition::Radius(radius), value)).collect())
    }

    pub fn by_speed(points: impl IntoIterator<Item = (Speed, V)>) -> Self {
        Self::Points(points.into_iter().map(|(speed, value)| (LawPosition::Speed(speed), value)).collect())
    }

    /// The checked law in cgs.
    pub fn in_cgs(&self, subgrid: Subgrid, star_radius: f64, cgs: impl Fn(V) -> f64) -> Result<SubgridLaw> {
        let list = match self {
            Self::Constant(value) => {
                return Self::by_radius([(1.0.rstar(), *value)]).in_cgs(subgrid, star_radius, cgs);
            }
            Self::Points(list) => list,
        };
        let speeds = list.iter().filter(|point| matches!(point.0, LawPosition::Speed(_))).count();
        let convert = |&(place, value)| match place {
            LawPosition::Radius(radius) => (radius.beside_star(star_radius), cgs(value)),
            LawPosition::Speed(speed) => (speed.cgs(), cgs(value)),
        };
        let points: Vec<(f64, f64)> = list.iter().map(convert).collect();
        let (name, finite) = (subgrid.name(), points.iter().all(|point| point.0.is_finite()));
        let fault = if let Some(fault) = points.iter().find_map(|point| subgrid.fault(point.1)) {
            fault
        } else if speeds > 0 && speeds < points.len() {
            format!("{name} mixes radii and speeds; give it by one or the other")
        } else if points.is_empty() || !finite || !points.is_sorted_by(|a, b| a.0 < b.0) {
            format!(
                "{name} needs one {} or more, in ascending order",
                if speeds > 0 { "speed" } else { "radius" }
            )
        } else {
            return Ok(SubgridLaw { subgrid, by_speed: speeds > 0, points });
        };
        Err(input_error!("[model] {fault}"))
    }
}

/// One sub-grid property as a piecewise linear function of radius or speed, in cgs.
#[derive(Clone, PartialEq)]
pub(super) struct SubgridLaw {
    pub subgrid: Subgrid,
    by_speed: bool,
    points: Vec<(f64, f64)>,
}

impl SubgridLaw {
    /// The value at a radius and a speed. It is linear between the points, and constant beyond them.
    pub fn at(&self, radius: impl FnOnce() -> f64, speed: f64) -> f64 {
        let points = &self.points;
        if let [(_, constant)] = points[..] {
            return constant;
        }
        let x = if self.by_speed { speed } else { radius() };
        let next = points.partition_point(|point| point.0 <= x).clamp(1, points.len() - 1);
        let (a, b) = (points[next - 1], points[next]);
        let t = ((x - a.0) / (b.0 - a.0)).clamp(0.0, 1.0);
        self.subgrid.capped(a.1 * (1.0 - t) + b.1 * t)
    }
}

//! The star, which is the inner boundary of the wind: its radius, its spectrum and its limb darkening.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::starlight::TabulatedStar;
use crate::error::{Error, Result};
use crate::formats;
use crate::units::constants::LIGHT_SPEED;
use crate::units::{Length, Luminosity, Speed, Temperature, Units};

/// The range of stellar radii, cm: from below a neutron star to above an accretion disc.
const RADII: std::ops::RangeInclusive<f64> = 1.0..=1e20;
/// The range of stellar temperatures, K.
const TEMPERATURES: std::ops::RangeInclusive<f64> = 1.0..=1e10;

/// What becomes of a packet that flies back into the star.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Impact {
    /// It is lost, and counted in the energy budget.
    #[default]
    Absorb,
    /// It leaves the surface again with the same wavelength.
    Reemit,
    /// It leaves the surface again with a wavelength drawn from the star's spectrum.
    #[serde(alias = "thermalize")]
    Thermalise,
}

/// Where the temperature of the surface comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Photosphere {
    /// The star's own temperature, everywhere.
    #[default]
    Blackbody,
    /// The temperature of the model at each point of the surface.
    Local,
    /// That of a model atmosphere, which is solved with the wind.
    Hydrostatic,
}

/// A spherical photosphere at the origin. It is the `[star]` section of a run file.
///
/// Unless it is given a spectrum, it emits L_λ = 4π R² π B_λ(T), for the radius R and the temperature T. Its
/// intensity follows the linear law of limb darkening, I(μ) ∝ 1 − u(1 − μ), where μ is the cosine of the angle
/// from the normal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StarKeys")]
pub struct Star {
    pub(crate) radius: Length,
    pub(crate) temperature: Temperature,
    pub(crate) limb_darkening: f64,
    /// That of `given_impact`, or the default.
    #[serde(skip)]
    pub(crate) on_impact: Impact,
    /// What the user has asked for, so that a run can say if it does otherwise.
    #[serde(rename = "on_impact", skip_serializing_if = "Option::is_none")]
    pub(crate) given_impact: Option<Impact>,
    pub(crate) photosphere: Photosphere,
    pub(crate) spectrum: Option<PathBuf>,
    pub(crate) luminosity: Option<Luminosity>,
    pub(crate) rotation_speed: Option<Speed>,
    pub(crate) log_g: Option<f64>,
    pub(crate) rosseland_depth: Option<f64>,
}

/// A star as a run file has it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section [star]")]
struct StarKeys {
    radius: Length,
    temperature: Temperature,
    #[serde(default)]
    limb_darkening: f64,
    on_impact: Option<Impact>,
    #[serde(default)]
    photosphere: Photosphere,
    spectrum: Option<PathBuf>,
    luminosity: Option<Luminosity>,
    rotation_speed: Option<Speed>,
    log_g: Option<f64>,
    rosseland_depth: Option<f64>,
}

impl From<StarKeys> for Star {
    fn from(keys: StarKeys) -> Self {
        Self {
            radius: keys.radius,
            temperature: keys.temperature,
            limb_darkening: keys.limb_darkening,
            on_impact: keys.on_impact.unwrap_or_default(),
            given_impact: keys.on_impact,
            photosphere: keys.photosphere,
            spectrum: keys.spectrum,
            luminosity: keys.luminosity,
            rotation_speed: keys.rotation_speed,
            log_g: keys.log_g,
            rosseland_depth: keys.rosseland_depth,
        }
    }
}

impl Star {
    /// A black body without limb darkening, which absorbs the radiation that returns to it.
    pub fn new(radius: Length, temperature: Temperature) -> Self {
        StarKeys {
            radius,
            temperature,
            limb_darkening: 0.0,
            on_impact: None,
            photosphere: Photosphere::Blackbody,
            spectrum: None,
            luminosity: None,
            rotation_speed: None,
            log_g: None,
            rosseland_depth: None,
        }
        .into()
    }

    /// The star that a model of CMFGEN, FASTWIND or andyAntares records.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let star = formats::read(path, &formats::Hints::default())?.star.ok_or_else(|| {
            Error::input("the file records no star; give its radius and temperature").at(path.display())
        })?;
        let temperature = star.temperature.ok_or_else(|| {
            let radius = star.radius;
            input_error!(
                "the file records no temperature of its star; give that, and its radius of {radius:e} cm"
            )
            .at(path.display())
        })?;
        let luminosity = star.luminosity.map(Units::erg_per_s);
        Ok(Self { luminosity, ..Self::new(star.radius.cm(), temperature.kelvin()) })
    }

    /// Sets u, from 0 to 1, in the law I ∝ 1 − u(1 − μ).
    #[must_use]
    pub fn limb_darkening(self, u: f64) -> Self {
        Self { limb_darkening: u, ..self }
    }

    /// Sets what becomes of a packet that flies back into the star.
    #[must_use]
    pub fn on_impact(self, on_impact: Impact) -> Self {
        Self { on_impact, given_impact: Some(on_impact), ..self }
    }

    /// Makes each point of the surface a black body at the model's temperature there.
    #[must_use]
    pub fn local_temperature(self) -> Self {
        Self { photosphere: Photosphere::Local, ..self }
    }

    /// Solves the photosphere together with the wind, as a spherical model atmosphere in NLTE.
    ///
    /// The radius, the effective temperature and `log_g`, which is log₁₀ of the gravity in cm/s², then hold at a
    /// Rosseland optical depth of 2/3. The wind may be any model.
    ///
    /// ```no_run
    /// use windlight::prelude::*;
    ///
    /// let star = Star::new(15.0.rsun(), 40_000.0.kelvin()).hydrostatic(3.7);
    /// let run = Model::beta_law(star, 2200.0.km_per_s(), 1.0)
    ///     .mass_loss_rate(2e-6.msun_per_yr())
    ///     .grid(Grid::auto())?
    ///     .composition(Composition::solar())
    ///     .window(4000.0.angstrom(), 5000.0.angstrom(), 10_000)
    ///     .run()?;
    /// run.spectrum().normalise()?.plot().save("o_star.png")?;
    /// # Ok::<(), windlight::Error>(())
    /// ```
    #[must_use]
    pub fn hydrostatic(self, log_g: f64) -> Self {
        Self { photosphere: Photosphere::Hydrostatic, ..self.log_g(log_g) }
    }

    /// Sets the Rosseland optical depth at which the radius, the temperature and the gravity of a
    /// [hydrostatic](Self::hydrostatic) photosphere hold, from 0.1 to 30.
    ///
    /// The default of 2/3 lies in the wind of a Wolf-Rayet star. For those, 20 is usual.
    #[must_use]
    pub fn rosseland_depth(self, depth: f64) -> Self {
        Self { rosseland_depth: Some(depth), ..self }
    }

    pub(crate) fn is_hydrostatic(&self) -> bool {
        self.photosphere == Photosphere::Hydrostatic
    }

    /// Takes the star's spectrum from a table in place of Planck's law.
    ///
    /// Its columns are a `wavelength` (vacuum Å) or a `frequency`, and a `flux` at the surface, an
    /// Eddington flux `H_lambda` or a `luminosity`. Beyond its ends it goes on as the black body.
    #[must_use]
    pub fn spectrum(self, path: impl AsRef<Path>) -> Self {
        Self { spectrum: Some(path.as_ref().into()), ..self }
    }

    /// Sets the luminosity that must get out, for a wind that is thick at its base.
    #[must_use]
    pub fn luminosity(self, luminosity: Luminosity) -> Self {
        Self { luminosity: Some(luminosity), ..self }
    }

    /// Sets the speed of the equator about +z. The wind of a velocity law then keeps its angular momentum.
    ///
    /// The star stays round, and its own lines are broadened only by `v_sin_i`.
    #[must_use]
    pub fn rotation_speed(self, speed: Speed) -> Self {
        Self { rotation_speed: Some(speed), ..self }
    }

    /// Sets log₁₀ of the gravity at the star's radius, in cm/s².
    ///
    /// The radiative force is compared with it, and a folder of model atmospheres takes it unless it is given another.
    #[must_use]
    pub fn log_g(self, log_g: f64) -> Self {
        Self { log_g: Some(log_g), ..self }
    }

    /// The speed of rotation in cm/s, unless it is 0.
    pub(super) fn rotation(&self) -> Option<f64> {
        self.rotation_speed.map(Speed::cgs).filter(|speed| *speed != 0.0)
    }

    /// The luminosity that must get out of the wind, in erg/s, if one is given.
    pub(crate) fn required_luminosity(&self) -> Option<f64> {
        self.luminosity.map(Luminosity::cgs)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let problem = if !RADII.contains(&self.radius.cgs()) {
            format!("radius is {}; give 1 cm to 1e20 cm, in any unit but Rstar", self.radius)
        } else if !TEMPERATURES.contains(&self.temperature.cgs()) {
            format!("temperature is {}; give 1 K to 1e10 K", self.temperature)
        } else if !(0.0..=1.0).contains(&self.limb_darkening) {
            format!("limb_darkening is {}; give 0 to 1", self.limb_darkening)
        } else if let Some(given) = self.luminosity.filter(|it| !(it.cgs() > 0.0 && it.cgs().is_finite())) {
            format!("luminosity is {given}; give a finite one above 0")
        } else if let Some(speed) =
            self.rotation_speed.filter(|it| !(-LIGHT_SPEED..LIGHT_SPEED).contains(&it.cgs()))
        {
            format!("rotation_speed is {speed}; give one below the speed of light")
        } else if let Some(log_g) = self.log_g.filter(|log_g| !(-2.0..=15.0).contains(log_g)) {
            format!("log_g is {log_g}; give the logarithm of g in cm/s², such as 4.0")
        } else if let Some(depth) = self.rosseland_depth.filter(|depth| !(0.1..=30.0).contains(depth)) {
            format!("rosseland_depth is {depth}; give 0.1 to 30, such as 20 for a Wolf-Rayet star")
        } else if self.rosseland_depth.is_some() && !self.is_hydrostatic() {
            "rosseland_depth applies only with photosphere = \"hydrostatic\"; leave it out".into()
        } else if self.spectrum.is_some() && self.photosphere == Photosphere::Local {
            "spectrum and photosphere = \"local\" both set the star's light; give only one".into()
        } else {
            return Ok(());
        };
        Err(input_error!("[star] {problem}"))
    }

    /// The table of `spectrum`, if there is one.
    pub(crate) fn starlight(&self) -> Result<Option<TabulatedStar>> {
        let read = |path| TabulatedStar::read(path, self.radius.cgs(), self.temperature.cgs());
        self.spectrum.as_deref().map(read).transpose()
    }

    /// That table as ascending pairs of wavelength (Å) and L_λ (erg/s/Å).
    pub(crate) fn tabulated_spectrum(&self) -> Result<Option<Vec<(f64, f64)>>> {
        Ok(self.starlight()?.map(|table| table.rows))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_luminosity_is_positive_and_is_stored_only_if_given() {
        let star = Star::new(1.0.rsun(), 9e4.kelvin());
        assert!(!toml::to_string(&star).unwrap().contains("luminosity"));
        assert_eq!(star.required_luminosity(), None);
        let text = toml::to_string(&star.clone().luminosity(2.0.lsun())).unwrap();
        assert_eq!(toml::from_str::<Star>(&text).unwrap().required_luminosity(), Some(7.656e33));
        for bad in [0.0, -1.0, f64::NAN, 1e300] {
            let error = star.clone().luminosity(bad.lsun()).validate().unwrap_err();
            assert!(error.to_string().starts_with("[star] luminosity is"), "{error}");
        }
    }
}

//! The builder of a star and its wind.

use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use polars::prelude::DataFrame;

use super::field::{Field, Gas};
use super::slice::{Plane, Slice};
use super::spec::{Energy, Kind, ModelSpec};
use super::star::Star;
use super::subgrid::Law;
use super::wind::Wind;
use super::{analytic, closure, clumpy, export, read};
use crate::error::{Error, Result, guarded};
use crate::mesh::{Coordinates, Symmetry};
use crate::tables::Table;
use crate::units::{AngularSpeed, Density, Length, MassLossRate, Speed, Temperature};

/// The pixels along each side of a slice.
const SLICE_PIXELS: usize = 400;

/// What a model holds that a run file cannot.
#[derive(Clone)]
enum Held {
    Nothing,
    Closure(Field),
    /// A table, and what to call it in messages.
    Table(Result<Table>, String),
}

/// A star and its wind. It is the `[star]` and `[model]` sections of a run file.
///
/// Constructors and setters never fail, and a setter returns a new model. The model is built and
/// checked when it is first used, and its clones share the result.
///
/// ```
/// use windlight::prelude::*;
///
/// let star = Star::new(19.0.rsun(), 40_000.0.kelvin());
/// let model = Model::beta_law(star, 2250.0.km_per_s(), 1.0).mass_loss_rate(5e-6.msun_per_yr());
/// assert_eq!(model.resolution([50]).table()?.rows(), 50);
/// assert_eq!(model.table()?.rows(), 400);
/// # Ok::<(), windlight::Error>(())
/// ```
#[derive(Clone)]
pub struct Model(Recipe);

/// What a model is made from. Its methods are the model's setters.
#[derive(Clone)]
pub struct Recipe {
    star: Star,
    spec: ModelSpec,
    held: Held,
    wind: Arc<OnceLock<Arc<Wind>>>,
}

impl Deref for Model {
    type Target = Recipe;

    fn deref(&self) -> &Recipe {
        &self.0
    }
}

/// Defines each setter twice, since one function cannot both borrow and take its model:
/// `model.beta(2.0)` finds the borrowing method through `Deref`, and the path `Model::beta`
/// finds a function that takes the model, as `fold` and `map` need.
macro_rules! setters {
    ($($(#[$doc:meta])* fn $name:ident($spec:ident $(, $argument:ident: $kind:ty)*) $change:block)+) => {
        impl Recipe {$(
            $(#[$doc])*
            #[must_use = "a setter returns a new model, and leaves this one as it is"]
            pub fn $name(&self $(, $argument: $kind)*) -> Model {
                let mut changed = Self { wind: Arc::default(), ..self.clone() };
                let $spec = &mut changed.spec;
                $change
                Model(changed)
            }
        )+}

        /// # Setters
        ///
        /// Call them as methods: `model.beta(2.0)` returns a new model, and leaves `model` as it is.
        impl Model {$(
            $(#[$doc])*
            pub fn $name(model: Self $(, $argument: $kind)*) -> Self {
                model.$name($($argument),*)
            }
        )+}
    };
}

/// Defines the `setters!` that store their argument in the key of the same name.
macro_rules! plain_setters {
    ($($(#[$doc:meta])* fn $name:ident($argument:ident: $kind:ty);)+) => {
        setters! { $($(#[$doc])* fn $name(spec, $argument: $kind) { spec.$name = Some($argument); })+ }
    };
}

plain_setters! {
    /// Sets where the wind ends. The default is 10 R* for a velocity law, and the edge of a table.
    fn outer_radius(radius: Length);

    /// Sets v∞ of a velocity law.
    fn terminal_velocity(speed: Speed);

    /// Sets v₀ of a β law, which may be 0. The default is 1% of v∞.
    fn base_velocity(speed: Speed);

    /// Sets the exponent of a β law.
    fn beta(beta: f64);

    /// Sets Ṁ, from which a velocity law gets its density: Ṁ = 4π r² ρ v.
    fn mass_loss_rate(rate: MassLossRate);

    /// Sets the temperature of the gas: for a file that holds none, or in place of the star's for a law.
    fn temperature(temperature: Temperature);

    /// Promises that a function of position has a symmetry, which saves memory and time.
    fn symmetry(symmetry: Symmetry);

    /// Sets the growth of the radial cell width in an MPI-AMRVAC `.dat` file, with 1 for none.
    fn stretch(factor: f64);

    /// Tiles a table that covers π/`wedges` in θ, or bends a Cartesian box into such a wedge first.
    fn wedges(wedges: u32);

    /// Says what the axes of a file are, where they are only called x, y and z.
    fn coordinates(coordinates: Coordinates);

    /// Sets the mass in atomic mass units that goes with each particle of a number density `n`.
    fn mass_per_particle(mass: f64);

    /// Says that the velocities are those in a frame that turns about +z at this rate.
    fn frame_rotation(rate: AngularSpeed);

    /// Says what the variable `e` holds, for a snapshot whose temperature comes from it.
    fn energy(energy: Energy);

    /// Sets γ in p = (γ − 1) e, for a snapshot that holds an energy and does not record it.
    fn adiabatic_index(index: f64);

    /// Whether the wind that the other settings give is replaced by its [lateral average](Model::laterally_averaged).
    fn average(on: bool);
}

setters! {
    /// Gathers the gas into optically thin clumps that fill this fraction of the volume.
    fn filling_factor(spec, factor: f64) {
        spec.filling_factor = Some(Law::Constant(factor));
    }

    /// Sets the filling factor at ascending radii. It is linear between them and constant beyond.
    fn filling_factor_by_radius(spec, factors: impl IntoIterator<Item = (Length, f64)>) {
        spec.filling_factor = Some(Law::by_radius(factors));
    }

    /// Makes the clumps porous in lines: they cover this normalised fraction of velocity space.
    fn velocity_filling_factor(spec, factor: f64) {
        spec.velocity_filling_factor = Some(Law::Constant(factor));
    }

    /// Sets the velocity filling factor at ascending radii.
    fn velocity_filling_factor_by_radius(spec, factors: impl IntoIterator<Item = (Length, f64)>) {
        spec.velocity_filling_factor = Some(Law::by_radius(factors));
    }

    /// Fills the space between the clumps with gas at this fraction of the mean density.
    fn interclump_density(spec, fraction: f64) {
        spec.interclump_density = Some(Law::Constant(fraction));
    }

    /// Sets the density between the clumps at ascending radii.
    fn interclump_density_by_radius(spec, fractions: impl IntoIterator<Item = (Length, f64)>) {
        spec.interclump_density = Some(Law::by_radius(fractions));
    }

    /// Makes the clumps porous in the continuum, with this mean free path between them.
    fn porosity_length(spec, length: Length) {
        spec.porosity_length = Some(Law::Constant(length));
    }

    /// Sets the porosity length at ascending radii, as pairs of radius and length.
    fn porosity_length_by_radius(spec, lengths: impl IntoIterator<Item = (Length, Length)>) {
        spec.porosity_length = Some(Law::by_radius(lengths));
    }

    /// Sets the Doppler parameter b of unresolved motions, which adds to the thermal one in quadrature.
    fn turbulence(spec, speed: Speed) {
        spec.turbulence = Some(Law::Constant(speed));
    }

    /// Sets the turbulence at ascending radii. It is linear between them and constant beyond.
    fn turbulence_by_radius(spec, speeds: impl IntoIterator<Item = (Length, Speed)>) {
        spec.turbulence = Some(Law::by_radius(speeds));
    }

    /// Sets the turbulence at ascending speeds of the wind, as pairs of that speed and b.
    fn turbulence_by_speed(spec, speeds: impl IntoIterator<Item = (Speed, Speed)>) {
        spec.turbulence = Some(Law::by_speed(speeds));
    }

    /// Sets the cells along r, θ and φ, as far as the wind depends on them, for all but tables.
    fn resolution(spec, cells: impl IntoIterator<Item = usize>) {
        spec.resolution = Some(cells.into_iter().collect());
    }

    /// Takes the rows of a 3D table as scattered points, even if they are close to a mesh.
    fn scattered(spec) {
        spec.scattered = Some(true);
    }

    /// Sets what one code unit is, for columns that state no unit. The default is cgs.
    fn units(spec, length: Length, density: Density, velocity: Speed) {
        let units = spec.units.get_or_insert_default();
        (units.length, units.density, units.velocity) = (Some(length), Some(density), Some(velocity));
    }

    /// Sets one code unit of temperature. A snapshot with only a pressure gets p/ρ in this unit.
    fn temperature_unit(spec, unit: Temperature) {
        spec.units.get_or_insert_default().temperature = Some(unit);
    }

    /// Says which column holds each quantity, by name or number, and its unit in brackets if need be.
    ///
    /// An example is `[("r", "RADIUS [Rstar]"), ("v_r", "3 [km/s]")]`.
    fn columns(spec, columns: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>) {
        let columns = columns.into_iter().map(|(quantity, column)| (quantity.into(), column.into()));
        spec.columns.get_or_insert_default().extend(columns);
    }
}

impl Model {
    /// A steady wind with v = v₀ + (v∞ − v₀)(1 − R*/r)^β. It needs a [mass-loss rate](Self::mass_loss_rate).
    pub fn beta_law(star: Star, terminal_velocity: Speed, beta: f64) -> Self {
        Self::of_kind(star, Kind::Beta).terminal_velocity(terminal_velocity).beta(beta)
    }

    /// A steady wind with v ∝ r, which reaches `terminal_velocity` at the outer radius.
    ///
    /// It needs a [mass-loss rate](Self::mass_loss_rate).
    pub fn homologous(star: Star, terminal_velocity: Speed) -> Self {
        Self::of_kind(star, Kind::Homologous).terminal_velocity(terminal_velocity)
    }

    /// A wind from a function of the position (x, y, z) in stellar radii.
    ///
    /// Density and temperature are sampled on a spherical mesh; see [`resolution`](Self::resolution)
    /// and [`symmetry`](Self::symmetry). The velocity is always that of the function.
    pub fn from_fn(
        star: Star,
        outer_radius: Length,
        gas: impl Fn([f64; 3]) -> Gas + Send + Sync + 'static,
    ) -> Self {
        Self::holding(star, Kind::Closure, Held::Closure(Field(Arc::new(gas)))).outer_radius(outer_radius)
    }

    /// A wind from a file: a table, a snapshot of a hydro code, or the model of another transfer code.
    ///
    /// The format is recognised from the content. `docs/models.md` lists them all.
    pub fn read(star: Star, path: impl AsRef<Path>) -> Self {
        Self::from_spec(
            star,
            ModelSpec { kind: Kind::File, path: Some(path.as_ref().into()), ..ModelSpec::default() },
        )
    }

    /// A wind from a DataFrame with the columns of a model table.
    pub fn from_frame(star: Star, frame: &DataFrame) -> Self {
        Self::holding(star, Kind::Frame, Held::Table(Table::from_frame(frame), "DataFrame".into()))
    }

    /// A synthetic clumpy, non-monotonic 2D wind: random waves on a β law, drawn from `seed`.
    ///
    /// By default it has the dimensions of the paper's Table 2: 2048 × 512 cells out to 3 R*, in
    /// 4 wedges.
    pub fn clumpy(star: Star, seed: u64) -> Self {
        Self::from_spec(star, ModelSpec { kind: Kind::Clumpy, seed: Some(seed), ..ModelSpec::default() })
    }

    fn of_kind(star: Star, kind: Kind) -> Self {
        Self::from_spec(star, ModelSpec { kind, ..ModelSpec::default() })
    }

    fn holding(star: Star, kind: Kind, held: Held) -> Self {
        Self(Recipe { held, ..Self::of_kind(star, kind).0 })
    }

    pub(crate) fn from_spec(star: Star, spec: ModelSpec) -> Self {
        Self(Recipe { star, spec, held: Held::Nothing, wind: Arc::default() })
    }

    /// Other settings for the same function, table or file.
    pub(crate) fn with_spec(&self, star: Star, spec: ModelSpec) -> Self {
        Self(Recipe { held: self.held.clone(), ..Self::from_spec(star, spec).0 })
    }

    pub(crate) fn star(&self) -> &Star {
        &self.star
    }

    pub(crate) fn spec(&self) -> &ModelSpec {
        &self.spec
    }

    /// The checked model grid. A failure is not kept, so that a mended file is read again.
    pub(crate) fn wind(&self) -> Result<Arc<Wind>> {
        if let Some(wind) = self.wind.get() {
            return Ok(wind.clone());
        }
        let wind = Arc::new(guarded(|| self.build())?);
        Ok(self.wind.get_or_init(|| wind).clone())
    }

    fn build(&self) -> Result<Wind> {
        let (star, spec) = (&self.star, &self.spec);
        star.validate()?;
        spec.validate(star.radius.cgs())?;
        let laws = spec.subgrid_laws(star.radius.cgs())?;
        let mut draft = match (&self.held, spec.kind) {
            (Held::Closure(field), _) => closure::draft(star, spec, field)?,
            (Held::Table(table, name), _) => read::from_table(star, spec, &table.clone()?, name)?,
            (_, Kind::Beta | Kind::Homologous) => analytic::draft(star, spec)?,
            (_, Kind::Clumpy) => clumpy::draft(star, spec)?,
            (_, Kind::File) => read::from_file(star, spec)?,
            (_, Kind::Closure | Kind::Frame) => {
                bail!(
                    "[model] this model was a function or a table in a program, which a run file cannot hold; write \
                     it with Model::save, and give kind = \"file\" with its path"
                );
            }
        };
        if star.rotation().is_some() && !matches!(spec.kind, Kind::Beta | Kind::Homologous) {
            let cause = "because this model has velocities of its own";
            draft.warnings.push(format!("star.rotation_speed is not used, {cause}; leave it out"));
        }
        let wind = Wind::new(draft, &laws)?;
        if spec.average != Some(true) {
            return Ok(wind);
        }
        let spec = ModelSpec { kind: Kind::Frame, ..ModelSpec::default() };
        let draft = read::from_table(star, &spec, &wind.averaged(), "lateral average")?;
        Ok(Wind::new(draft, &[])?.averaged_from(wind))
    }

    /// The model's cells, one row each, in cgs and in its own coordinates.
    pub fn table(&self) -> Result<Table> {
        Ok(self.wind()?.table())
    }

    /// Writes [`table`](Self::table) as `.csv` or `.parquet`. [`read`](Self::read) gives the same cells back.
    ///
    /// A velocity law or a function is saved as its values at the centres of the cells.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        match path.extension().map(|it| it.to_string_lossy().to_lowercase()).as_deref() {
            Some("csv") => export::save_text(&self.table()?, path),
            Some("parquet") => self.table()?.save(path),
            _ => {
                Err(Error::input("end the name with .csv or .parquet to choose the format")
                    .at(path.display()))
            }
        }
    }

    /// The spherical wind with the same mass and radial mass flux in each shell.
    ///
    /// Density is averaged by volume; v_r, temperature, clumping and turbulence are averaged by mass.
    pub fn laterally_averaged(&self) -> Result<Model> {
        let held = Held::Table(Ok(self.wind()?.averaged()), "lateral average".into());
        let averaged = Self::holding(Star { rotation_speed: None, ..self.star.clone() }, Kind::Frame, held);
        averaged.wind()?;
        Ok(averaged)
    }

    /// Density, temperature and speed in a plane through the centre of the star.
    pub fn slice(&self, plane: Plane) -> Result<Slice> {
        let wind = self.wind()?;
        let radius = wind.star_radius();
        guarded(|| {
            Ok(Slice::sample(plane, wind.outer_radius() / radius, SLICE_PIXELS, |x| {
                let (cell, density) = wind.matter(x * radius)?;
                Some((density, wind.temperature(cell), wind.velocity(x * radius).length()))
            }))
        })
    }

    /// What looks like a mistake in the model, and what had to be assumed to read it.
    pub fn warnings(&self) -> Result<Vec<String>> {
        Ok(self.wind()?.warnings().into())
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.wind() {
            Ok(wind) => write!(f, "Model({})", wind.description()),
            Err(error) => write!(f, "Model(cannot be built: {error})"),
        }
    }
}

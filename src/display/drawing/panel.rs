//! One pair of axes and the data on it.

use super::axis::{AxisScale, PlotAxis};
use super::{Ink, Map};

/// How a series is drawn.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Line,
    Markers,
    /// Error bars: lines that stay lines in a scatter plot.
    Bars,
    /// The translucent area from `y` to `upper`.
    Band,
    /// The opaque area from `y` to `upper`, behind the layers that were added before it.
    Layer,
}

impl Mark {
    pub fn opacity(self) -> f64 {
        if self == Self::Band { 0.28 } else { 1.0 }
    }
}

/// Points of data. One that is not finite, or not positive on a logarithmic axis, leaves a gap.
#[derive(Clone)]
pub(super) struct PlotSeries {
    pub label: String,
    pub mark: Mark,
    pub ink: Ink,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub upper: Vec<f64>,
}

/// One pair of axes. Series are drawn in the order that they are added, and those with a label
/// get an entry in the legend, which stands above the axes.
#[derive(Clone, Default)]
pub(crate) struct Panel {
    pub(super) title: String,
    pub(super) x: PlotAxis,
    pub(super) y: PlotAxis,
    pub(super) series: Vec<PlotSeries>,
    pub(super) map: Option<Map>,
    pub(super) rules: Vec<f64>,
    pub(super) notes: Vec<([f64; 2], String)>,
    pub(super) equal_axes: bool,
    pub(super) short: bool,
    pub(super) is_blank: bool,
    pub(super) is_apart: bool,
    /// The range of y reaches no lower than this, unless it is given.
    y_floor: Option<f64>,
    /// Values that the range of y holds, unless it is given.
    y_held: Vec<f64>,
}

/// The corners of a histogram, as x and y.
fn corners(edges: &[f64], values: &[f64]) -> (Vec<f64>, Vec<f64>) {
    edges.windows(2).zip(values).flat_map(|(edge, &value)| [(edge[0], value), (edge[1], value)]).unzip()
}

fn shifted(values: &[f64], errors: &[f64], sign: f64) -> Vec<f64> {
    values.iter().zip(errors).map(|(value, error)| value + sign * error).collect()
}

impl Panel {
    /// Empty axes with titles like `Wavelength (Å)`; see [`label`](crate::display::label).
    pub(crate) fn new(x: &str, y: &str) -> Self {
        Self { x: PlotAxis::titled(x), y: PlotAxis::titled(y), ..Self::default() }
    }

    /// A place in a row of panels that stays empty.
    pub(crate) fn blank() -> Self {
        Self { is_blank: true, ..Self::default() }
    }

    pub(crate) fn title(self, title: &str) -> Self {
        Self { title: title.into(), ..self }
    }

    /// The title, or else that of y.
    pub(super) fn name(&self) -> &str {
        if self.title.is_empty() { &self.y.title } else { &self.title }
    }

    pub(crate) fn x_title(mut self, title: &str) -> Self {
        self.x.title = title.into();
        self
    }

    /// Moves the title of x here from the panel above.
    pub(crate) fn take_x_title_of(&mut self, above: &mut Panel) {
        self.x.title = std::mem::take(&mut above.x.title);
    }

    /// Draws the lines as their points alone.
    pub(super) fn unjoined(mut self) -> Self {
        self.series
            .iter_mut()
            .filter(|series| series.mark == Mark::Line)
            .for_each(|series| series.mark = Mark::Markers);
        self
    }

    pub(crate) fn log_x(mut self) -> Self {
        self.x.log = true;
        self
    }

    pub(crate) fn log_y(mut self) -> Self {
        self.y.log = true;
        self
    }

    /// Puts the ticks of x on whole numbers.
    pub(crate) fn whole_x(mut self) -> Self {
        self.x.whole = true;
        self
    }

    pub(crate) fn x_range(mut self, min: f64, max: f64) -> Self {
        self.x.range = Some([min, max]);
        self
    }

    pub(crate) fn y_range(mut self, min: f64, max: f64) -> Self {
        self.y.range = Some([min, max]);
        self
    }

    /// Keeps values below `floor` from stretching the range of y.
    pub(crate) fn y_floor(self, floor: f64) -> Self {
        Self { y_floor: Some(floor), ..self }
    }

    /// Makes the range of y hold these values, so that rounding is not magnified into a curve.
    pub(crate) fn y_holds(self, values: &[f64]) -> Self {
        Self { y_held: values.into(), ..self }
    }

    /// Says that x is another quantity than in the first panel, so that a plot's `x_range` passes it by.
    pub(crate) fn apart(self) -> Self {
        Self { is_apart: true, ..self }
    }

    /// Gives a unit of x and a unit of y the same length.
    pub(crate) fn equal_axes(self) -> Self {
        Self { equal_axes: true, ..self }
    }

    /// Makes the panel half as tall as the others, as for residuals.
    pub(crate) fn short(self) -> Self {
        Self { short: true, ..self }
    }

    fn with(mut self, label: &str, mark: Mark, ink: Ink, [x, y, upper]: [&[f64]; 3]) -> Self {
        let (label, x, y, upper) = (label.into(), x.into(), y.into(), upper.into());
        self.series.push(PlotSeries { label, mark, ink, x, y, upper });
        self
    }

    pub(crate) fn line(self, label: &str, x: &[f64], y: &[f64], ink: Ink) -> Self {
        self.with(label, Mark::Line, ink, [x, y, &[]])
    }

    pub(crate) fn markers(self, label: &str, x: &[f64], y: &[f64], ink: Ink) -> Self {
        self.with(label, Mark::Markers, ink, [x, y, &[]])
    }

    /// A histogram of `values` between `edges`, of which there is one more.
    pub(crate) fn steps(self, label: &str, edges: &[f64], values: &[f64], ink: Ink) -> Self {
        let (x, y) = corners(edges, values);
        self.line(label, &x, &y, ink)
    }

    /// A translucent area from `lower` to `upper`.
    pub(crate) fn band(self, label: &str, x: &[f64], lower: &[f64], upper: &[f64], ink: Ink) -> Self {
        self.with(label, Mark::Band, ink, [x, lower, upper])
    }

    /// The band of `y` ± `errors`, to go under a [`line`](Self::line).
    pub(crate) fn errors(self, label: &str, x: &[f64], y: &[f64], errors: &[f64], ink: Ink) -> Self {
        self.band(label, x, &shifted(y, errors, -1.0), &shifted(y, errors, 1.0), ink)
    }

    /// Bars of ± `errors` along x and along y, to go under [`markers`](Self::markers). Either may be empty.
    pub(crate) fn error_bars(self, x: &[f64], y: &[f64], errors: [&[f64]; 2], ink: Ink) -> Self {
        let (points, gap) = (|| x.iter().zip(y), (f64::NAN, f64::NAN));
        let level = points().zip(errors[0]).map(|((&x, &y), error)| [(x - error, y), (x + error, y), gap]);
        let upright = points().zip(errors[1]).map(|((&x, &y), error)| [(x, y - error), (x, y + error), gap]);
        // On a logarithmic axis one end may be missing, so a bar passes through its point.
        let halves = level
            .chain(upright)
            .flat_map(|[from, to, gap]| [from, (from.0.midpoint(to.0), from.1.midpoint(to.1)), to, gap]);
        let (x, y): (Vec<_>, Vec<_>) = halves.unzip();
        self.with("", Mark::Bars, ink.thin(), [&x, &y, &[]])
    }

    /// The band of `values` ± `errors`, to go under [`steps`](Self::steps).
    pub(crate) fn step_errors(self, label: &str, edges: &[f64], y: &[f64], errors: &[f64], ink: Ink) -> Self {
        let (x, y) = corners(edges, y);
        self.errors(label, &x, &y, &corners(edges, errors).1, ink)
    }

    /// Histograms between `edges`, piled up from zero with the first at the bottom.
    pub(crate) fn stack(mut self, edges: &[f64], parts: &[(String, Vec<f64>, Ink)]) -> Self {
        let mut top = vec![0.0; edges.len().saturating_sub(1)];
        for (label, values, ink) in parts {
            top = shifted(&top, values, 1.0);
            let (x, upper) = corners(edges, &top);
            self = self.with(label, Mark::Layer, *ink, [&x, &vec![0.0; x.len()], &upper]);
        }
        self
    }

    /// A dashed line across the panel at `y`.
    pub(crate) fn rule(mut self, y: f64) -> Self {
        self.rules.push(y);
        self
    }

    /// A circle around the origin.
    pub(crate) fn circle(self, radius: f64, ink: Ink) -> Self {
        let angles = (0..=72).map(|step| f64::from(5 * step).to_radians());
        let (x, y): (Vec<_>, Vec<_>) =
            angles.map(|angle| (radius * angle.cos(), radius * angle.sin())).unzip();
        self.line("", &x, &y, ink)
    }

    /// Text above the data, with a line down to (`x`, `y`). A note with no room is left out, so
    /// add the most important first.
    pub(crate) fn note(mut self, x: f64, y: f64, text: &str) -> Self {
        self.notes.push(([x, y], text.into()));
        self
    }

    /// A map under the series. The axes then show just the map.
    pub(crate) fn map(self, map: Map) -> Self {
        Self { map: Some(map), ..self }
    }

    /// The ranges of x and y.
    pub(super) fn scales(&self) -> [AxisScale; 2] {
        if let Some(map) = &self.map {
            return [(&self.x, 0), (&self.y, 1)]
                .map(|(axis, at)| axis.scale(&mut map.edges[at].iter().copied(), 0.0));
        }
        let roomy = self.equal_axes || self.series.iter().any(|series| series.mark == Mark::Markers);
        let mut abscissae = self.series.iter().flat_map(|series| series.x.iter().copied());
        let x = self.x.scale(&mut abscissae, if roomy { 0.04 } else { 0.0 });
        let points = self
            .series
            .iter()
            .flat_map(|series| series.x.iter().zip(&series.y).chain(series.x.iter().zip(&series.upper)));
        let visible =
            points.filter(|point| (-1e-9..=1.0 + 1e-9).contains(&x.fraction(*point.0))).map(|point| *point.1);
        let visible = visible.map(|y| self.y_floor.filter(|floor| y > 0.0 && y < *floor).unwrap_or(y));
        let y = self.y.scale(&mut visible.chain(self.rules.iter().chain(&self.y_held).copied()), 0.04);
        if self.notes.is_empty() || self.y.range.is_some() {
            return [x, y];
        }
        [x, self.y.scale(&mut [y.value(0.0), y.value(1.2)].into_iter(), 0.0)]
    }
}

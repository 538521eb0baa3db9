//! One axis of a mesh: the cells that are stored, and their images that fill space.

use glam::DVec3;

/// How far a point may be outside the wind, as a fraction of its radius, and still count as inside.
pub(crate) const ROUNDING: f64 = 1e-7;

/// The centres of the stored cells along an axis, and the edges between and around them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ticks {
    pub centres: Vec<f64>,
    pub edges: Vec<f64>,
}

impl Ticks {
    /// Cells with their centres midway between `edges`.
    pub fn between(edges: Vec<f64>) -> Self {
        Self { centres: edges.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect(), edges }
    }

    /// `count` equal cells from `start` to `end`.
    pub fn even(start: f64, end: f64, count: usize) -> Self {
        Self::between((0..=count).map(|edge| start + (end - start) * (edge as f64 / count as f64)).collect())
    }

    /// `count` shells whose width grows in proportion to their height above `shell[0]` plus `scale`.
    pub fn widening(shell: [f64; 2], scale: f64, count: usize) -> Self {
        let growth = ((shell[1] - shell[0]) / scale).ln_1p() / count as f64;
        let inner = (0..count).map(|edge| shell[0] + scale * (growth * edge as f64).exp_m1());
        Self::between(inner.chain([shell[1]]).collect())
    }

    /// Cells around two or more ascending `centres`.
    ///
    /// An edge lies midway between two centres. If the spacing grows by a constant factor, as in a
    /// stretched hydro mesh, each centre lies midway between its edges instead.
    pub fn around(centres: Vec<f64>) -> Self {
        let gaps: Vec<f64> = centres.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let half = gaps.len() / 2;
        let growth =
            ((centres[2 * half] - centres[half]) / (centres[half] - centres[0])).powf(1.0 / half as f64);
        let stretched =
            half > 0 && gaps.windows(2).all(|pair| (pair[1] / pair[0] / growth - 1.0).abs() < 0.02);
        let fraction = if stretched { 1.0 / (1.0 + growth) } else { 0.5 };
        let mut edges = vec![centres[0] - fraction * gaps[0]];
        edges.extend(centres.iter().zip(&gaps).map(|(centre, gap)| centre + fraction * gap));
        edges.push(centres[gaps.len()] + (1.0 - fraction) * gaps[gaps.len() - 1]);
        Self { centres, edges }
    }

    pub fn len(&self) -> usize {
        self.centres.len()
    }

    pub fn span(&self) -> [f64; 2] {
        [self.edges[0], self.edges[self.len()]]
    }

    /// The width of the first (`end` = 0) or the last (1) cell.
    pub fn end_width(&self, end: usize) -> f64 {
        let cell = end * (self.len() - 1);
        self.edges[cell + 1] - self.edges[cell]
    }

    /// Whether one end comes within about half a cell of `limit`, or passes it.
    pub fn reaches(&self, end: usize, limit: f64) -> bool {
        let gap = if end == 0 { self.span()[0] - limit } else { limit - self.span()[1] };
        gap <= 0.51 * self.end_width(end)
    }

    /// Moves the outer edge at one end to `limit`, and the centre there with it if it must.
    pub fn end_at(&mut self, end: usize, limit: f64) {
        let (cell, edge) = (end * (self.len() - 1), end * self.len());
        // A centre that was meant to be on the limit may have been rounded to either side of it.
        let inside = if end == 0 { self.centres[cell] - limit } else { limit - self.centres[cell] };
        if inside < 1e-3 * self.end_width(end) {
            self.centres[cell] = limit;
        }
        self.edges[edge] = limit;
    }

    /// Whether every cell has a width and holds its centre.
    pub fn is_sound(&self) -> bool {
        let holds =
            |(centre, edges): (&f64, &[f64])| edges[0] < edges[1] && (edges[0]..=edges[1]).contains(centre);
        self.span().iter().all(|end| end.abs() < 1e100)
            && self.centres.is_sorted_by(|a, b| a < b)
            && self.centres.iter().zip(self.edges.windows(2)).all(holds)
    }
}

/// A stored cell, or an image of one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AxisNode {
    /// The centre.
    pub at: f64,
    /// The index of the stored cell along this axis.
    pub stored: usize,
    /// Multiplies the stored velocity: −1 in a mirror, 0 where symmetry forbids a component.
    pub factor: DVec3,
    /// The node only carries the velocity across a gap that the table does not cover.
    pub vacant: bool,
}

/// Where a coordinate lies on an axis.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bracket {
    /// The node whose cell holds it.
    pub cell: usize,
    /// The first of the two nodes to interpolate between.
    pub low: usize,
    /// How far it is from that node to the next: outside 0 to 1 in the half cell at either end.
    pub t: f64,
}

/// The cells along an axis with every tile and mirror image spelt out, so that no look-up folds.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub nodes: Vec<AxisNode>,
    pub edges: Vec<f64>,
    /// The cell at the start of each of many equal steps along the axis.
    lookup: Vec<u32>,
    steps_per_unit: f64,
}

impl Axis {
    /// The stored cells alone. The axis is ready for look-ups after [`Self::with_lookup`].
    pub fn new(ticks: &Ticks) -> Self {
        let node = |(stored, &at)| AxisNode { at, stored, factor: DVec3::ONE, vacant: false };
        let nodes = ticks.centres.iter().enumerate().map(node).collect();
        Self { nodes, edges: ticks.edges.clone(), lookup: Vec::new(), steps_per_unit: 0.0 }
    }

    /// Adds the mirror image in the edge at one end. Velocity `component` changes sign there.
    pub fn mirror(&mut self, end: usize, component: usize) {
        let plane = self.span()[end];
        for node in self.nodes.iter_mut().filter(|node| node.at == plane) {
            node.factor[component] = 0.0;
        }
        let mut nodes: Vec<AxisNode> = self.nodes.iter().rev().copied().collect();
        for node in &mut nodes {
            node.at = 2.0 * plane - node.at;
            node.factor[component] *= -1.0;
        }
        let edges: Vec<f64> = self.edges.iter().rev().map(|edge| 2.0 * plane - edge).collect();
        let at = end * self.nodes.len();
        self.edges.splice(at..=at, edges);
        self.nodes.splice(at..at, nodes);
    }

    /// Adds an uncovered cell that reaches from the last edge to `limit`.
    pub fn leave_gap(&mut self, limit: f64) {
        let last = self.nodes[self.nodes.len() - 1];
        self.nodes.push(AxisNode { at: self.span()[1].midpoint(limit), vacant: true, ..last });
        self.edges.push(limit);
    }

    /// Repeats the axis to cover `range`, with `spare` more cells at each end.
    pub fn tile(&mut self, range: [f64; 2], spare: usize) {
        let ([start, end], count) = (self.span(), self.nodes.len());
        let tile_of = |x: f64| ((x - start) / (end - start)).floor() as i64;
        let shifts = (tile_of(range[0]) - 1..=tile_of(range[1]) + 1).map(|tile| tile as f64 * (end - start));
        let (mut nodes, mut edges) = (Vec::new(), Vec::new());
        for shift in shifts {
            nodes.extend(self.nodes.iter().map(|node| AxisNode { at: node.at + shift, ..*node }));
            edges.extend(self.edges[..count].iter().map(|edge| edge + shift));
        }
        edges.push(edges[edges.len() - count] + (end - start));
        let first = edges.partition_point(|&edge| edge <= range[0] + 1e-12) - 1 - spare;
        let last = edges.partition_point(|&edge| edge < range[1] - 1e-12) + spare;
        (self.nodes, self.edges) = (nodes[first..last].into(), edges[first..=last].into());
    }

    /// Ends the axis on a line of symmetry at `pole`, where only velocity `component` survives.
    pub fn close(&mut self, end: usize, pole: f64, component: usize) {
        let (cell, edge) = (end * (self.nodes.len() - 1), end * self.nodes.len());
        let short_of_pole = |x: f64| if end == 0 { x - pole > 1e-12 } else { pole - x > 1e-12 };
        let vacant = short_of_pole(self.edges[edge]);
        let factor = self.nodes[cell].factor * DVec3::AXES[component];
        let on_pole = AxisNode { at: pole, factor, vacant, ..self.nodes[cell] };
        if !vacant {
            self.edges[edge] = pole;
        }
        if short_of_pole(self.nodes[cell].at) {
            self.nodes.insert(edge, on_pole);
            self.edges.insert(edge + end, pole);
        } else {
            self.nodes[cell] = on_pole;
        }
    }

    /// Builds the table that takes a look-up to its cell, or close to it.
    pub fn with_lookup(mut self) -> Self {
        let steps = 4 * self.nodes.len() + 4096;
        self.steps_per_unit = steps as f64 / (self.span()[1] - self.span()[0]);
        let inner = &self.edges[1..self.nodes.len()];
        let cells_before = |step| inner.partition_point(|&edge| self.step(edge) < step) as u32;
        self.lookup = (0..steps + 3).map(cells_before).collect();
        self
    }

    #[inline]
    fn step(&self, x: f64) -> usize {
        ((x - self.edges[0]) * self.steps_per_unit) as usize
    }

    #[inline]
    pub fn span(&self) -> [f64; 2] {
        [self.edges[0], self.edges[self.nodes.len()]]
    }

    /// Whether `x` is on the axis, or a rounding error beyond it.
    #[inline]
    pub fn spans(&self, x: f64) -> bool {
        let [start, end] = self.span();
        x >= start - ROUNDING * start.abs() && x <= end + ROUNDING * end.abs()
    }

    /// Where `x` lies, or the nearer end of the axis if it is beyond one.
    #[inline]
    pub fn bracket(&self, x: f64) -> Bracket {
        let [start, end] = self.span();
        let x = x.max(start).min(end);
        let step = self.step(x);
        let (first, last) = (self.lookup[step] as usize, self.lookup[step + 1] as usize);
        let cell = first + self.edges[first + 1..last + 1].partition_point(|&edge| edge <= x);
        let low = cell.saturating_sub(usize::from(x < self.nodes[cell].at)).min(self.nodes.len() - 2);
        let (a, b) = (self.nodes[low].at, self.nodes[low + 1].at);
        Bracket { cell, low, t: if b > a { (x - a) / (b - a) } else { 0.0 } }
    }

    /// For each stored cell, the sum over its images of `measure` between their edges within `range`.
    pub fn weights(&self, stored: usize, range: [f64; 2], measure: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let mut weights = vec![0.0; stored];
        for (node, [start, end]) in self.covered() {
            let (start, end) = (start.max(range[0]), end.min(range[1]));
            if start < end {
                weights[node] += measure(start, end);
            }
        }
        weights
    }

    /// The stored index and the edges of each cell that holds gas.
    pub fn covered(&self) -> impl Iterator<Item = (usize, [f64; 2])> {
        let cells = self.nodes.iter().zip(self.edges.windows(2));
        cells
            .filter(|(node, edges)| !node.vacant && edges[0] < edges[1])
            .map(|(node, edges)| (node.stored, [edges[0], edges[1]]))
    }
}

//! Anderson's (1965) acceleration of an iteration x → g(x). Ng's method is the same with a short memory.

use super::algebra::{combined, dot, gram, inverse, minus, scaled, times};

/// It is added to the diagonal of the normal equations, which is 1. It keeps nearly parallel steps from amplifying noise.
const RIDGE: f64 = 1e-9;

/// The combination of the last few g(x) whose residuals g(x) − x cancel best.
pub(crate) struct Anderson {
    memory: usize,
    /// How the residual and g(x) have changed from each iteration to the next.
    residual_steps: Vec<Vec<f64>>,
    image_steps: Vec<Vec<f64>>,
    /// The last residual and g(x).
    last: Option<[Vec<f64>; 2]>,
}

impl Anderson {
    pub fn new(memory: usize) -> Self {
        Self { memory, residual_steps: Vec::new(), image_steps: Vec::new(), last: None }
    }

    /// What is to be added to the `image` g(x) of `x`. The residuals count with these `weights`.
    pub fn correction(&mut self, x: &[f64], image: &[f64], weights: &[f64]) -> Vec<f64> {
        let residual = minus(image, x);
        if let Some([last_residual, last_image]) = &self.last {
            if self.residual_steps.len() == self.memory {
                self.residual_steps.remove(0);
                self.image_steps.remove(0);
            }
            self.residual_steps.push(minus(&residual, last_residual));
            self.image_steps.push(minus(image, last_image));
        }
        let counted = Vec::from_iter((0..x.len()).filter(|&at| weights[at] > 0.0));
        let weighted = |vector: &Vec<f64>| Vec::from_iter(counted.iter().map(|&at| weights[at] * vector[at]));
        let (steps, sizes): (Vec<_>, Vec<_>) = (self.residual_steps.iter().map(weighted))
            .map(|step| {
                let size = dot(&step, &step).sqrt().max(1e-150);
                (scaled(size.recip(), &step), size)
            })
            .unzip();
        let mut normal = gram(&steps);
        normal.iter_mut().enumerate().for_each(|(index, row)| row[index] += RIDGE);
        let shares = times(&inverse(&normal), &times(&steps, &weighted(&residual)));
        let shares = Vec::from_iter(shares.iter().zip(sizes).map(|(share, size)| -share / size));
        self.last = Some([residual, image.into()]);
        combined(vec![0.0; x.len()], &shares, &self.image_steps)
    }
}

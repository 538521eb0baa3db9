//! Feautrier's difference equations, which the rays, the moment equations and the comoving frame share.

use crate::numerics::simd::F64x8;

/// The equations for an intensity u on depth points and an outward flux v between them:
///
/// v_(i−½) − v_(i+½) = e_i − a_i u_i, and Δτ_i v_(i+½) = u_(i+1) − u_i + d_i.
///
/// No flux passes the two ends, so the boundary conditions are parts of a and e there. The elimination is that of
/// Rybicki & Hummer (1991), which subtracts nothing and so holds for any Δτ. It runs from both ends at once.
pub struct Feautrier {
    pub points: Vec<FeautrierPoint>,
}

#[derive(Clone, Copy, Default)]
pub struct FeautrierPoint {
    /// a and e.
    pub absorption: F64x8,
    pub emission: F64x8,
    /// Δτ and d, to the next point inward.
    pub tau: F64x8,
    pub drive: F64x8,
    /// The flux that leaves the point on either side is the first of a pair times u, less the second.
    outward: [F64x8; 2],
    inward: [F64x8; 2],
}

impl FeautrierPoint {
    /// The part of an emission here that leaves the point, over the u that it gives here.
    #[inline(always)]
    pub fn leakage(&self) -> F64x8 {
        self.outward[0] + self.inward[0]
    }

    /// u, and ∂u/∂e of this same point.
    #[inline(always)]
    pub fn solution(&self) -> [F64x8; 2] {
        let response = F64x8::ONE / (self.absorption + self.leakage());
        [(self.emission + self.outward[1] + self.inward[1]) * response, response]
    }

    /// The v on its inner side, given its u.
    #[inline(always)]
    pub fn flux(&self, intensity: F64x8) -> F64x8 {
        self.inward[1] - self.inward[0] * intensity
    }

    /// Its u over that of the next point inward, if all emission lies further in.
    #[inline(always)]
    pub fn transmission(&self) -> F64x8 {
        F64x8::ONE / ((self.outward[0] + self.absorption) * self.tau + 1.0)
    }
}

impl Feautrier {
    pub fn new(count: usize) -> Self {
        Self { points: vec![FeautrierPoint::default(); count] }
    }

    /// Solves the equations of the first `count` points.
    #[inline(always)]
    pub fn eliminate(&mut self, count: usize) {
        let points = &mut self.points[..count];
        let (mut outward, mut inward) = ([F64x8::ZERO; 2], [F64x8::ZERO; 2]);
        (points[0].outward, points[count - 1].inward) = (outward, inward);
        for step in 1..count {
            let from = &points[step - 1];
            let loss = outward[0] + from.absorption;
            let passed = F64x8::ONE / (loss * from.tau + 1.0);
            outward = [loss * passed, (outward[1] + from.emission - loss * from.drive) * passed];
            points[step].outward = outward;

            let (from, to) = (&points[count - step], &points[count - step - 1]);
            let loss = inward[0] + from.absorption;
            let passed = F64x8::ONE / (loss * to.tau + 1.0);
            inward = [loss * passed, (inward[1] + from.emission + loss * to.drive) * passed];
            points[count - step - 1].inward = inward;
        }
    }
}

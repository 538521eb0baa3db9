//! Arithmetic on several numbers at once, with the processor's vector instructions.
//!
//! No operation is fused or reordered, so the results have the same bits with any of them.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

pub(crate) const LANES: usize = 8;

/// Eight numbers, on which each operation acts alike.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct F64x8(pub [f64; LANES]);

impl F64x8 {
    pub const ZERO: Self = Self([0.0; LANES]);
    pub const ONE: Self = Self([1.0; LANES]);

    #[inline(always)]
    pub fn from_fn(of_lane: impl Fn(usize) -> f64) -> Self {
        let mut all = Self::ZERO;
        for lane in 0..LANES {
            all.0[lane] = of_lane(lane);
        }
        all
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.iter().sum()
    }
}

macro_rules! lane_by_lane {
    ($($operator:ident $method:ident),+) => {$(
        impl $operator for F64x8 {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(#[inline(always)] |lane| self.0[lane].$method(other.0[lane]))
            }
        }

        impl $operator<f64> for F64x8 {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self([other; LANES]))
            }
        }
    )+};
}

lane_by_lane!(Add add, Sub sub, Mul mul, Div div);

impl AddAssign for F64x8 {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// Does `work` with the widest vector instructions of this processor. Only what is inlined into it gets them.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f")]
        fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[target_feature(enable = "avx2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        if std::arch::is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has these instructions.
            return unsafe { with_avx512(work) };
        }
        if std::arch::is_x86_feature_detected!("avx2") {
            // SAFETY: as above.
            return unsafe { with_avx2(work) };
        }
    }
    work()
}

/// e^−τ and (1 − e^−τ)/τ, to single precision.
#[inline(always)]
pub(crate) fn attenuation(tau: f32) -> (f32, f32) {
    // Adding this leaves the nearest whole number in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let held = if tau < 50.0 { tau } else { 50.0 };
    let shifted = ROUNDER - held * std::f32::consts::LOG2_E;
    let rest = -held - (shifted - ROUNDER) * std::f32::consts::LN_2;
    // (eˣ − 1)/x for |x| ≤ ½ ln 2.
    let ratio = 1.0
        + rest
            * (0.5 + rest * (1.0 / 6.0 + rest * (1.0 / 24.0 + rest * (1.0 / 120.0 + rest * (1.0 / 720.0)))));
    let transmitted = f32::from_bits((1.0 + rest * ratio).to_bits().wrapping_add(shifted.to_bits() << 23));
    let thick = (1.0 - transmitted) / tau;
    (transmitted, if shifted == ROUNDER { ratio } else { thick })
}

//! Gamma and Beta draws that can be stratified and that survive tiny shapes.
//!
//! `rand_distr` offers neither: its samplers choose their own inputs, and a ratio of two of its
//! Gamma draws is 0/0 once the shapes fall to about 0.001.

use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_pcg::Pcg64Mcg;

use super::normal;
use crate::scale::bounded;

/// Shapes are kept where the arithmetic is finite. At the ends a draw is all but certain.
const SHAPES: (f64, f64) = (1e-100, 1e24);

pub(super) struct Random(Pcg64Mcg);

/// A Gamma distribution of scale 1, for Marsaglia and Tsang's method.
///
/// A shape under 1 is drawn with 1 added, and then shrunk by `exp(-E / shape)`.
#[derive(Clone, Copy)]
pub(super) struct Gamma {
    shape: f64,
    centre: f64,
    width: f64,
}

impl Gamma {
    pub fn new(shape: f64) -> Self {
        let shape = bounded(shape, SHAPES.0, SHAPES.1);
        let centre = shape + f64::from(shape < 1.0) - 1.0 / 3.0;
        Self {
            shape,
            centre,
            width: (9.0 * centre).sqrt().recip(),
        }
    }

    /// The draw before shrinking, starting from the normal value `z`.
    fn body(self, mut z: f64, random: &mut Random) -> f64 {
        loop {
            let root = 1.0 + self.width * z;
            if root > 0.0 {
                let cube = root * root * root;
                let (square, test) = (z * z, random.uniform());
                if test < 1.0 - 0.0331 * square * square
                    || test.ln() < 0.5 * square + self.centre * (1.0 - cube + cube.ln())
                {
                    return self.centre * cube;
                }
            }
            z = random.0.sample(StandardNormal);
        }
    }

    /// A draw as `body * exp(-shrink)`, which cannot underflow.
    pub fn parts(self, random: &mut Random) -> (f64, f64) {
        let body = self.body(random.0.sample(StandardNormal), random);
        if self.shape < 1.0 {
            (body, random.0.sample::<f64, _>(Exp1) / self.shape)
        } else {
            (body, 0.0)
        }
    }

    /// A draw over its mean.
    pub fn relative(self, random: &mut Random) -> f64 {
        let (body, shrink) = self.parts(random);
        body * (-shrink).exp() / self.shape
    }

    /// A draw over its mean, from two uniform values that the caller has stratified.
    pub fn stratified(self, [first, second]: [f64; 2], random: &mut Random) -> f64 {
        let body = self.body(normal::quantile(first), random) / self.shape;
        if self.shape < 1.0 {
            body * (second.ln() / self.shape).exp()
        } else {
            body
        }
    }
}

impl Random {
    /// A generator that depends on `inputs`, but not on the rounding error in their last bits.
    pub fn seeded(inputs: &[f64]) -> Self {
        let seed = inputs.iter().fold(0, |seed: u64, input| {
            let mixed =
                (seed ^ u64::from((*input as f32).to_bits())).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            mixed ^ (mixed >> 29)
        });
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// The first part's share of a Gamma process over two parts with these shapes.
    pub fn beta(&mut self, first: f64, second: f64) -> f64 {
        let (a, a_shrink) = Gamma::new(first).parts(self);
        let (b, b_shrink) = Gamma::new(second).parts(self);
        if a_shrink == b_shrink {
            return a / (a + b);
        }
        a / (a + b * (a_shrink - b_shrink).exp())
    }
}

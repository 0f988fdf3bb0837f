//! Ridge regression with no negative weights, updated one outcome at a time.

/// The sums that least squares needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Moments<const N: usize> {
    products: [[f64; N]; N],
    targets: [f64; N],
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Regression<const N: usize> {
    weights: [f64; N],
    /// The weights that it starts from and is pulled back toward.
    prior: [f64; N],
    moments: Moments<N>,
}

impl<const N: usize> Default for Moments<N> {
    fn default() -> Self {
        Self::of(&[0.0; N], 0.0, 0.0)
    }
}

impl<const N: usize> Moments<N> {
    pub fn of(inputs: &[f64; N], outcome: f64, weight: f64) -> Self {
        Self {
            products: inputs.map(|row| inputs.map(|column| weight * row * column)),
            targets: inputs.map(|input| weight * input * outcome),
        }
    }

    pub fn scale(&mut self, factor: f64) {
        for sum in self.products.as_flattened_mut() {
            *sum *= factor;
        }
        self.targets = self.targets.map(|sum| sum * factor);
    }

    pub fn add(&mut self, factor: f64, other: &Self) {
        add(
            self.products.as_flattened_mut(),
            factor,
            other.products.as_flattened(),
        );
        add(&mut self.targets, factor, &other.targets);
    }

    /// The best weights when only the `free` ones may differ from zero, by Gaussian elimination.
    fn solve(mut self, free: &[bool; N]) -> [f64; N] {
        for pivot in (0..N).filter(|&pivot| free[pivot]) {
            let (row, scale) = (self.products[pivot], self.products[pivot][pivot].recip());
            for below in pivot + 1..N {
                let factor = -self.products[below][pivot] * scale;
                add(&mut self.products[below], factor, &row);
                self.targets[below] += factor * self.targets[pivot];
            }
        }
        let mut weights = [0.0; N];
        for index in (0..N).rev().filter(|&index| free[index]) {
            let row = &self.products[index];
            weights[index] = (self.targets[index] - dot(row, &weights)) / row[index];
        }
        weights
    }
}

impl<const N: usize> Regression<N> {
    pub fn new(prior: [f64; N]) -> Self {
        Self {
            weights: prior,
            prior,
            moments: Moments::default(),
        }
    }

    pub fn predict(&self, inputs: &[f64; N]) -> f64 {
        dot(&self.weights, inputs)
    }

    /// Keeps the share `kept` of the old evidence, and adds the new.
    pub fn accumulate(&mut self, kept: f64, update: &Moments<N>) {
        self.moments.scale(kept);
        self.moments.add(1.0, update);
    }

    /// Fits the weights. `ridge` gives an input's penalty from its sum of squares.
    pub fn solve(&mut self, ridge: impl Fn(f64) -> f64) {
        let mut moments = self.moments;
        for index in 0..N {
            let square = moments.products[index][index];
            // Inputs that always agree would otherwise leave the system singular.
            let pull = ridge(square).max(1e-9 * square).max(1e-100);
            moments.products[index][index] += pull;
            moments.targets[index] += pull * self.prior[index];
        }
        // Each round drops the inputs whose weights came out negative.
        let mut free = [true; N];
        for _ in 0..N {
            let weights = moments.solve(&free);
            if weights.iter().all(|weight| (0.0..1e6).contains(weight)) {
                self.weights = weights;
                return;
            }
            free = weights.map(|weight| weight > 0.0);
        }
    }
}

fn add(sums: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitted(truth: [f64; 3]) -> [f64; 3] {
        let mut regression = Regression::new([0.0; 3]);
        for inputs in [
            [1.0, 0.0, 0.0],
            [0.0, 1.0, 0.0],
            [0.0, 0.0, 1.0],
            [1.0, 1.0, 0.0],
        ] {
            regression.accumulate(1.0, &Moments::of(&inputs, dot(&truth, &inputs), 1.0));
        }
        regression.solve(|_| 0.0);
        regression
            .weights
            .map(|weight| (weight * 1e6).round() / 1e6)
    }

    #[test]
    fn it_finds_the_true_weights_unless_one_is_negative() {
        assert_eq!(fitted([0.5, 2.0, 0.25]), [0.5, 2.0, 0.25]);
        assert_eq!(fitted([3.0, -1.0, 0.25]), [2.5, 0.0, 0.25]);
    }
}

//! The standard normal distribution, to the accuracy that a forecast can use.

use crate::scale::bounded;

fn polynomial<const N: usize>(coefficients: [f64; N], x: f64) -> f64 {
    coefficients.iter().fold(0.0, |sum, each| sum * x + each)
}

/// The inverse of [`cdf`], by Peter Acklam's rational approximation. The relative error is 1e-9.
pub(crate) fn quantile(level: f64) -> f64 {
    const CENTRE_TOP: [f64; 6] = [
        -39.696_830_286_653_76,
        220.946_098_424_520_5,
        -275.928_510_446_968_7,
        138.357_751_867_269,
        -30.664_798_066_147_16,
        2.506_628_277_459_239,
    ];
    const CENTRE_BOTTOM: [f64; 6] = [
        -54.476_098_798_224_06,
        161.585_836_858_040_9,
        -155.698_979_859_886_6,
        66.801_311_887_719_72,
        -13.280_681_552_885_72,
        1.0,
    ];
    const TAIL_TOP: [f64; 6] = [
        -0.007_784_894_002_430_293,
        -0.322_396_458_041_136_5,
        -2.400_758_277_161_838,
        -2.549_732_539_343_734,
        4.374_664_141_464_968,
        2.938_163_982_698_783,
    ];
    const TAIL_BOTTOM: [f64; 5] = [
        0.007_784_695_709_041_462,
        0.322_467_129_070_039_8,
        2.445_134_137_142_996,
        3.754_408_661_907_416,
        1.0,
    ];
    let offset = level - 0.5;
    if offset.abs() <= 0.475_75 {
        let square = offset * offset;
        return offset * polynomial(CENTRE_TOP, square) / polynomial(CENTRE_BOTTOM, square);
    }
    let depth = (-2.0 * bounded(level.min(1.0 - level), 1e-16, 0.5).ln()).sqrt();
    (polynomial(TAIL_TOP, depth) / polynomial(TAIL_BOTTOM, depth)).copysign(offset)
}

/// The chance of a value below `z`, by Abramowitz and Stegun 26.2.17. The error is under 1e-7.
pub(crate) fn cdf(z: f64) -> f64 {
    const SERIES: [f64; 6] = [
        1.330_274_429,
        -1.821_255_978,
        1.781_477_937,
        -0.356_563_782,
        0.319_381_530,
        0.0,
    ];
    let density = (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let tail = density * polynomial(SERIES, 1.0 / (1.0 + 0.231_641_9 * z.abs()));
    if z > 0.0 { 1.0 - tail } else { tail }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_are_inverses_and_match_the_tables() {
        assert!((quantile(0.9) - 1.281_551_566).abs() < 1e-8);
        assert!((quantile(0.001) + 3.090_232_306).abs() < 1e-8);
        for step in 1..1000 {
            let level = f64::from(step) / 1000.0;
            assert!((cdf(quantile(level)) - level).abs() < 1e-7, "{level}");
        }
    }
}

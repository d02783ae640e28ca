//! Minimises a smooth function by limited-memory BFGS (Nocedal 1980).

use std::collections::VecDeque;

/// How many of the last steps tell the curvature.
const MEMORY: usize = 8;

/// A step must gain this share of what the slope promises. Otherwise it is cut to a third, so many times at most.
const SUFFICIENT_GAIN: f64 = 1e-4;
const MAX_CUTS: usize = 12;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn add_scaled(sum: &mut [f64], factor: f64, other: &[f64]) {
    sum.iter_mut().zip(other).for_each(|(sum, other)| *sum += factor * other);
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// How a step changed the point and the gradient.
struct Change {
    point: Vec<f64>,
    gradient: Vec<f64>,
    curvature: f64,
}

/// The gradient, times the inverse of the Hessian that the changes suggest. With none, it has length 1.
fn uphill(gradient: &[f64], changes: &VecDeque<Change>) -> Vec<f64> {
    let (mut direction, mut shares) = (gradient.to_vec(), Vec::new());
    for change in changes.iter().rev() {
        let share = *shares.push_mut(dot(&change.point, &direction) / change.curvature);
        add_scaled(&mut direction, -share, &change.gradient);
    }
    let scale = match changes.back() {
        Some(last) => last.curvature / dot(&last.gradient, &last.gradient),
        None => 1.0 / dot(gradient, gradient).sqrt().max(f64::MIN_POSITIVE),
    };
    direction.iter_mut().for_each(|it| *it *= scale);
    for (change, share) in changes.iter().zip(shares.into_iter().rev()) {
        let excess = dot(&change.gradient, &direction) / change.curvature;
        add_scaled(&mut direction, share - excess, &change.point);
    }
    direction
}

/// Takes up to so many steps from `point`, and stops at one that gains less than `tolerance`. `function` gives
/// the value and the gradient.
pub fn minimise(
    mut point: Vec<f64>,
    steps: usize,
    tolerance: f64,
    mut function: impl FnMut(&[f64]) -> (f64, Vec<f64>),
) -> Vec<f64> {
    let ((mut value, mut gradient), mut changes) = (function(&point), VecDeque::new());
    for _ in 0..steps {
        let direction = uphill(&gradient, &changes);
        let slope = dot(&direction, &gradient);
        let try_length = |length: f64| {
            let mut next = point.clone();
            add_scaled(&mut next, -length, &direction);
            let found = function(&next);
            (found.0 < value - SUFFICIENT_GAIN * length * slope).then_some((next, found))
        };
        let lengths = std::iter::successors(Some(1.0), |length| Some(length / 3.0));
        let Some((next, found)) = lengths.take(MAX_CUTS).find_map(try_length) else { break };
        let (moved, turned) = (difference(&next, &point), difference(&found.1, &gradient));
        let (curvature, gain) = (dot(&moved, &turned), value - found.0);
        // Where the function is not convex, the step says nothing useful of the Hessian.
        if curvature > 0.0 {
            changes.push_back(Change { point: moved, gradient: turned, curvature });
            changes.drain(..changes.len().saturating_sub(MEMORY));
        }
        (point, (value, gradient)) = (next, found);
        if gain < tolerance {
            break;
        }
    }
    point
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_follows_a_narrow_valley_to_its_bottom() {
        let valley = |at: &[f64]| {
            let (along, across) = (at[0] + at[1] - 5.0, at[0] - at[1] - 1.0);
            let value = along * along + 500.0 * across * across;
            (value, vec![2.0 * along + 1000.0 * across, 2.0 * along - 1000.0 * across])
        };
        let found = super::minimise(vec![-7.0, 4.0], 20, 0.0, valley);
        assert!((found[0] - 3.0).abs() < 1e-6 && (found[1] - 2.0).abs() < 1e-6, "{found:?}");
    }
}

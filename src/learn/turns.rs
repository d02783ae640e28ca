//! Lets the sentences take turns to be decoded, once the weights have all but settled.
//!
//! Batch MIRA takes many small steps. After the first few, the pool has nearly every translation that
//! decoding would find, and decoding is nearly all of the cost.

use super::tune::Iteration;

/// The weights have settled if the last iteration moved BLEU by less than this, up or down. The first step does
/// not count, since it is long, and can end no higher than it began by overshooting.
const SETTLED: f64 = 0.5;

/// Once they have, an iteration decodes one sentence in this many.
const TURNS: usize = 4;

/// A smaller set is always decoded whole, since one turn of it might not show that the weights had gone wrong.
const LEAST_SENTENCES: usize = 100 * TURNS;

/// Tells by its index whether a sentence is decoded in the iteration that follows some others.
pub fn is_due(history: &[Iteration], sentences: usize) -> impl Fn(usize) -> bool + use<> {
    let has_settled = matches!(history, [_, .., a, b] if (b.bleu - a.bleu).abs() < SETTLED);
    let (takes_turns, turn) = (has_settled && sentences >= LEAST_SENTENCES, history.len() % TURNS);
    move |index| !takes_turns || index % TURNS == turn
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of the iterations of a curve decode each sentence.
    fn decodings(curve: &[f64], sentences: usize) -> Vec<usize> {
        let history = Vec::from_iter(curve.iter().map(|&bleu| Iteration { bleu }));
        let times = |index| {
            (0..curve.len()).filter(|&done| is_due(&history[..done], sentences)(index)).count()
        };
        (0..sentences).map(times).collect()
    }

    #[test]
    fn every_sentence_has_its_turn_but_only_while_the_weights_are_settled() {
        let settling = [30.0, 33.0, 33.2, 33.3, 33.1, 33.4, 33.5];
        assert_eq!(decodings(&settling, 400), [3 + 1; 400]);
        assert_eq!(decodings(&settling, 399), [7; 399]);
        assert_eq!(decodings(&[30.0, 33.0, 31.0, 34.0], 400), [4; 400]);
        assert_eq!(decodings(&[30.0, 30.2, 32.0], 400), [3; 400]);
    }
}

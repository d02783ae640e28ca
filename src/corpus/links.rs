//! Reads a line of word links.

use super::{Column, CorpusFiles, Link, Reason, Reject, excerpt, words};

/// How a corpus writes its links, as the options of the same names say.
#[derive(Clone, Copy, Default)]
pub struct LinkStyle {
    pub one_based: bool,
    pub target_first: bool,
    pub sure_links: bool,
}

impl LinkStyle {
    pub fn of(files: &CorpusFiles) -> Self {
        let CorpusFiles { one_based, target_first, sure_links, .. } = *files;
        Self { one_based, target_first, sure_links }
    }

    /// Parses links between sentences of the given lengths, and leaves them sorted and distinct.
    pub fn parse(
        self,
        line: &str,
        lengths: [usize; 2],
        links: &mut Vec<Link>,
    ) -> Result<(), Reject> {
        links.clear();
        for text in words(line) {
            let (mut positions, is_sure) =
                parse_link(text.as_bytes()).ok_or_else(|| malformed(text))?;
            if self.target_first {
                positions.reverse();
            }
            let [source, target] = positions.map(|at| at.wrapping_sub(self.one_based.into()));
            if source >= lengths[0] || target >= lengths[1] {
                return Err(self.out_of_range(text, lengths));
            }
            if is_sure || !self.sure_links {
                links.push(Link { source: source as u16, target: target as u16 });
            }
        }
        links.sort_unstable();
        links.dedup();
        Ok(())
    }

    fn out_of_range(self, link: &str, [source, target]: [usize; 2]) -> Reject {
        let problem = format!(
            "the link {} is outside a pair of {source} source and {target} target words; links \
             must give the {} position first, and count from {}",
            excerpt(link),
            if self.target_first { "target" } else { "source" },
            u8::from(self.one_based)
        );
        Reject::new(Reason::LinkOutOfRange, Column::Links, problem)
    }
}

fn malformed(link: &str) -> Reject {
    let problem =
        format!("\"{}\" is not a link; write links as i-j, such as 0-0 2-1", excerpt(link));
    Reject::new(Reason::MalformedLink, Column::Links, problem)
}

/// The two positions, and whether the link is sure. `?` and `p` mark possible ones.
fn parse_link(text: &[u8]) -> Option<([usize; 2], bool)> {
    let middle = text.iter().position(|byte| matches!(byte, b'-' | b'?' | b'p'))?;
    Some(([number(&text[..middle])?, number(&text[middle + 1..])?], text[middle] == b'-'))
}

fn number(digits: &[u8]) -> Option<usize> {
    let append = |value: usize, digit: &u8| {
        let shifted = value.saturating_mul(10);
        digit.is_ascii_digit().then(|| shifted.saturating_add(usize::from(digit - b'0')))
    };
    digits.iter().try_fold(0, append).filter(|_| !digits.is_empty())
}

/// Parses the links of a rule whose sides have these lengths.
pub fn parse_links(line: &str, lengths: [usize; 2]) -> anyhow::Result<Vec<Link>> {
    anyhow::ensure!(lengths.iter().all(|&length| length <= u16::MAX.into()), "a side is too long");
    let mut found = Vec::new();
    LinkStyle::default()
        .parse(line, lengths, &mut found)
        .map_err(|e| anyhow::anyhow!(e.problem))?;
    Ok(found)
}

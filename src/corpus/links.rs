//! Reads a line of word links.

use super::{Column, CorpusFiles, Link, Reason, Reject, excerpt, numbered, words};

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
        if let Some(lines) = line.strip_prefix(numbered::LINK) {
            let style = Self { one_based: true, ..self };
            for text in lines.split(numbered::LINK).filter(|text| !text.is_empty()) {
                let link = numbered::parse_link(text).ok_or_else(|| malformed_numbered(text))?;
                if !link.0.contains(&0) {
                    style.add(link, text, lengths, links)?;
                }
            }
        } else {
            for text in words(line) {
                let link = parse_link(text.as_bytes()).ok_or_else(|| malformed(text))?;
                self.add(link, text, lengths, links)?;
            }
        }
        links.sort_unstable();
        links.dedup();
        Ok(())
    }

    #[inline]
    fn add(
        self,
        (mut positions, is_sure): ([usize; 2], bool),
        text: &str,
        lengths: [usize; 2],
        links: &mut Vec<Link>,
    ) -> Result<(), Reject> {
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

fn malformed_numbered(link: &str) -> Reject {
    let problem = format!(
        "\"{}\" is not a link; after the pair's number write two positions, and then S, P or nothing",
        excerpt(link)
    );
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

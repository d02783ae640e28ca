//! Dependency trees, their well-formed structures, and the rules over those.

use serde_json::json;

use super::rules::{PhrasePair, overlaps};
use super::{Occurrence, Pair, Span, Tree, has};

#[derive(Clone, Debug)]
pub struct Parse {
    /// A root has none.
    pub heads: Vec<Option<usize>>,
    pub tags: Vec<&'static str>,
}

/// A head or a dependent, with the words that it stands for.
#[derive(Clone, Copy, PartialEq)]
pub struct Member {
    pub word: usize,
    pub span: Span,
    pub is_head: bool,
}

impl Member {
    pub fn is_internal(&self) -> bool {
        self.span.1 > self.span.0 + 1
    }
}

pub struct Structure {
    pub members: Vec<Member>,
    pub is_whole: bool,
}

impl Structure {
    pub fn span(&self) -> Span {
        (self.members[0].span.0, self.members.last().unwrap().span.1)
    }
}

impl Parse {
    pub fn conllu(&self, words: &[impl AsRef<str>]) -> String {
        let row = |(index, word): (usize, &str)| {
            let head = self.heads[index].map_or(0, |head| head + 1);
            format!("{}\t{word}\t_\t{}\t_\t_\t{head}\tdep\t_\t_\n", index + 1, self.tags[index])
        };
        words.iter().map(AsRef::as_ref).enumerate().map(row).collect::<String>() + "\n"
    }

    fn is_under(&self, word: usize, head: usize) -> bool {
        word == head || self.heads[word].is_some_and(|above| self.is_under(above, head))
    }

    pub fn lifted(mut self) -> Self {
        loop {
            let arcs = (0..self.heads.len()).filter_map(|word| Some((word, self.heads[word]?)));
            let broken = arcs.filter(|&(word, head)| {
                (word.min(head)..word.max(head)).any(|it| !self.is_under(it, head))
            });
            match broken.min_by_key(|&(word, head)| (word.abs_diff(head), word.min(head))) {
                Some((word, head)) => self.heads[word] = self.heads[head],
                None => return self,
            }
        }
    }

    fn dependents(&self, head: Option<usize>) -> Vec<usize> {
        (0..self.heads.len()).filter(|&word| self.heads[word] == head).collect()
    }

    /// Projective, and with the first root at the head of any others.
    pub fn as_one_tree(&self) -> Self {
        let mut parse = self.clone().lifted();
        let roots = parse.dependents(None);
        roots[1..].iter().for_each(|&root| parse.heads[root] = Some(roots[0]));
        parse
    }

    fn subtree(&self, head: usize) -> Span {
        let words: Vec<_> =
            (0..self.heads.len()).filter(|&word| self.is_under(word, head)).collect();
        (words[0], words[0] + words.len())
    }

    /// The phrase structure of a projective parse, from a word or from the top.
    pub fn phrases(&self, head: Option<usize>) -> Tree {
        let leaf = |word: usize| Tree {
            label: self.tags[word].into(),
            span: (word, word + 1),
            children: Vec::new(),
        };
        let mut children: Vec<_> = self
            .dependents(head)
            .into_iter()
            .map(|it| self.phrases(Some(it)))
            .chain(head.map(leaf))
            .collect();
        children.sort_by_key(|child| child.span);
        let span = (children[0].span.0, children.last().unwrap().span.1);
        let label = head.map_or("ROOT".into(), |head| format!("{}P", self.tags[head]));
        if children.len() == 1 { children.remove(0) } else { Tree { label, span, children } }
    }

    /// Every set of a head and its dependents that covers one span, less the lone dependents.
    pub fn structures(&self) -> Vec<Structure> {
        let mut all = Vec::new();
        for head in 0..self.heads.len() {
            let dependent = |word| Member { word, span: self.subtree(word), is_head: false };
            let mut family: Vec<_> =
                self.dependents(Some(head)).into_iter().map(dependent).collect();
            family.push(Member { word: head, span: (head, head + 1), is_head: true });
            family.sort_by_key(|member| member.word);
            for chosen in 1..1usize << family.len() {
                let members: Vec<_> =
                    (0..family.len()).filter(|i| chosen >> i & 1 == 1).map(|i| family[i]).collect();
                if members.windows(2).all(|two| two[0].span.1 == two[1].span.0)
                    && (members.len() > 1 || members[0].is_head)
                {
                    all.push(Structure { is_whole: members.len() == family.len(), members });
                }
            }
        }
        all
    }
}

fn reach(pair: &Pair, span: Span) -> Option<Span> {
    let targets = || pair.links.iter().filter(|link| has(span, link.0)).map(|link| link.1);
    Some((targets().min()?, targets().max()? + 1))
}

pub fn phrase(pair: &Pair, span: Span) -> Option<PhrasePair> {
    let target = reach(pair, span)?;
    pair.links.iter().all(|link| has(span, link.0) == has(target, link.1)).then_some([span, target])
}

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub members: usize,
    pub choices: usize,
}

/// With `takes_parts` the rules of `wf-dep2str`, and otherwise of `dep2str`.
pub fn rules(pair: &Pair, parse: &Parse, takes_parts: bool, bounds: Bounds) -> Vec<Occurrence> {
    let (parse, mut all) = (parse.as_one_tree(), Vec::new());
    for structure in parse.structures() {
        let (members, most) = (&structure.members, if takes_parts { bounds.members } else { 1 });
        let reaches: Vec<_> =
            members.iter().filter_map(|member| reach(pair, member.span)).collect();
        let shares = (0..reaches.len()).any(|i| (0..i).any(|j| overlaps(reaches[i], reaches[j])));
        let Some(root) = phrase(pair, structure.span())
            .filter(|_| (structure.is_whole || members.len() <= most) && (takes_parts || !shares))
        else {
            continue;
        };
        let class = |member: &Member| (member.is_head, member.is_internal());
        let is_free = |member: &&Member| {
            (class(member) != (false, false) || parse.tags[member.word].starts_with(['N', 'V']))
                && phrase(pair, member.span).is_some()
                && members.len() > 1
        };
        let free: Vec<_> = members.iter().filter(is_free).collect();
        for choice in 0..1usize << free.len() {
            let is_tagged = |member: &Member| {
                free.iter().position(|it| *it == member).is_some_and(|bit| choice >> bit & 1 == 1)
            };
            let is_by_class = free
                .iter()
                .all(|a| free.iter().all(|b| class(a) != class(b) || is_tagged(a) == is_tagged(b)));
            let variables: Vec<_> =
                members.iter().filter(|member| is_tagged(member) || member.is_internal()).collect();
            let gaps: Option<Vec<_>> =
                variables.iter().map(|member| phrase(pair, member.span)).collect();
            let Some(gaps) = gaps.filter(|_| free.len() <= bounds.choices || is_by_class) else {
                continue;
            };
            let condition = |member: &&Member| match is_tagged(member) {
                true => format!("tag:{}", parse.tags[member.word]),
                false => format!("word:{}", pair.sides[0].words[member.word]),
            };
            let labels = [
                ["X".into()].into_iter().chain(variables.iter().map(condition)).collect(),
                vec!["X".into(); gaps.len() + 1],
            ];
            let rest = json!([members.iter().position(|member| member.is_head), null, null]);
            all.push(Occurrence { root, gaps, labels, rest, weight: 1.0 });
        }
    }
    all
}

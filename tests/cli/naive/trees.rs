use super::{Sentence, Span, contains};

#[derive(Clone, Debug)]
pub struct Tree {
    pub label: String,
    pub span: Span,
    pub children: Vec<Tree>,
}

impl Tree {
    /// Reads a tree as [`Sentence::brackets`] writes it.
    pub fn read(line: &str) -> Self {
        let spaced = line.replace('(', " ( ").replace(')', " ) ");
        let (mut tokens, mut open, mut words) = (spaced.split_whitespace(), Vec::<Self>::new(), 0);
        loop {
            match tokens.next().unwrap() {
                "(" => {
                    let label = tokens.next().unwrap().into();
                    open.push(Self { label, span: (words, words), children: Vec::new() });
                }
                ")" => {
                    let mut node = open.pop().unwrap();
                    node.span.1 = words;
                    let Some(parent) = open.last_mut() else { return node.children.remove(0) };
                    parent.children.push(node);
                }
                _ => words += 1,
            }
        }
    }

    fn brackets(&self, words: &[String]) -> String {
        let inside: Vec<_> = self.children.iter().map(|child| child.brackets(words)).collect();
        let inside = if inside.is_empty() { words[self.span.0].clone() } else { inside.join(" ") };
        format!("({} {inside})", self.label)
    }

    /// Joins the first two children of each node, or the last two, until two are left.
    pub fn binarise(&mut self, is_left: bool) {
        self.children.iter_mut().for_each(|child| child.binarise(is_left));
        while self.children.len() > 2 {
            let at = if is_left { 0 } else { self.children.len() - 2 };
            let children: Vec<_> = self.children.drain(at..at + 2).collect();
            let span = (children[0].span.0, children[1].span.1);
            self.children.insert(at, Self { label: format!("@{}", self.label), span, children });
        }
    }

    fn collect<'a>(&'a self, nodes: &mut Vec<(Span, &'a str)>) {
        if nodes.iter().all(|node| node.0 != self.span) {
            nodes.push((self.span, &self.label));
        }
        self.children.iter().for_each(|child| child.collect(nodes));
    }
}

impl Sentence {
    pub fn brackets(&self) -> String {
        self.tree
            .as_ref()
            .map_or("(())".into(), |tree| format!("(ROOT {})", tree.brackets(&self.words)))
    }

    /// The topmost node over each distinct span.
    pub fn nodes(&self) -> Vec<(Span, &str)> {
        let mut nodes = Vec::new();
        self.tree.iter().for_each(|tree| tree.collect(&mut nodes));
        nodes
    }

    pub fn label(&self, span: Span) -> String {
        let nodes = self.nodes();
        let above = nodes.iter().filter(|node| contains(node.0, span));
        let Some(&(whole, name)) = above.min_by_key(|node| node.0.1 - node.0.0) else {
            return "X".into();
        };
        let product = cover(&nodes, span);
        let (before, after) = (cover(&nodes, (whole.0, span.0)), cover(&nodes, (span.1, whole.1)));
        if product.len() <= before.len() + 1 + after.len() {
            return product.join("*");
        }
        let before: String = before.iter().map(|name| format!("{name}\\")).collect();
        let after: String = after.iter().map(|name| format!("/{name}")).collect();
        before + name + &after
    }
}

/// The shortest of all the tilings.
fn cover<'a>(nodes: &[(Span, &'a str)], span: Span) -> Vec<&'a str> {
    let firsts = nodes.iter().filter(|node| node.0.0 == span.0 && node.0.1 <= span.1);
    let tilings = firsts.map(|node| [vec![node.1], cover(nodes, (node.0.1, span.1))].concat());
    tilings.min_by_key(Vec::len).unwrap_or_default()
}

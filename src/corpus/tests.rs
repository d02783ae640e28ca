//! Reading in ranges and chunks, against reading one tree at a time from the start.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

/// Lines that make files of every layout, sound or broken.
const LINES: [&[&str]; 7] = [
    &[
        "(A a)",
        "-1.5\t(B b)",
        "Sentence skipped: no PCFG fallback.\nSENTENCE_SKIPPED_OR_UNPARSABLE",
        "(A ()",
        "vitprob=0.5",
    ],
    &[
        "(S\n  (A a))\n",
        "-2 (S\n  (B b))",
        "Sentence skipped: no PCFG fallback.\nSENTENCE_SKIPPED_OR_UNPARSABLE",
        "No parse for: \"( a\"",
    ],
    &["(A a)", "(S (A a) (B b))", "", "(A", "\u{feff}(B b)"],
    &[
        "(S\n  (A a)\n  (B b))",
        "(S\n  (A a)\n\n  (B b)\n)",
        "(A a)",
        "",
        " (S\n   (A a))",
        "(S\n  (A a",
    ],
    &["(S\n(A a)\n(B b))", "(S\n(A a)\n(B b))\n", "(S\n(A\na)", ""],
    &[
        "1\ta\t_\tN\t_\t_\t0\n2\tb\t_\tN\t_\t_\t1\n",
        "# sent_id = 1\n",
        "SENTENCE_SKIPPED_OR_UNPARSABLE",
        "# note\n1\ta\t_\tN\t_\t_\t0",
        "",
        " ",
    ],
    &[
        "<?xml?>",
        "<tree label=\"S\">\n  <tree label=\"A\"> a </tree>\n</tree>",
        "<tree label=\"A\"> a </tree>",
        "a plain sentence",
    ],
];

fn file_of_trees() -> impl Strategy<Value = String> {
    let lines = proptest::sample::select(&LINES[..])
        .prop_flat_map(|lines| vec(proptest::sample::select(lines), 1..60));
    (lines, proptest::sample::select(&["\n", "\r\n", "\r"][..]), any::<bool>()).prop_map(
        |(lines, ending, has_last)| {
            (lines.join("\n") + if has_last { "\n" } else { "" }).replace('\n', ending)
        },
    )
}

/// Each tree with the line that it starts on.
fn read_in_ranges(file: &TextFile, size: u64, step: u64) -> Vec<(u64, String)> {
    let (part, id, mut offset) = (file.part(), FileId { column: 0, file: 0 }, Offset::default());
    let (form, paths) = (Form::of(&part, id).unwrap(), vec![file.path.clone()]);
    let files = CorpusFiles { target_trees: paths.clone(), align: paths, ..Default::default() };
    let mut batches = [0, 1, 2].map(|index| Batch::new(&part, index));
    for range in (0..size).step_by(step as usize).map(|start| start..size.min(start + step)) {
        let open =
            |offset| Cutter::open_range(&part, id, form.clone(), range.clone(), offset).unwrap();
        let (mut cutter, counted) = (open(offset), open(Offset::default()).skip_all());
        while let index = cutter.offset().sentences / BATCH_SENTENCES
            && let Some(chunk) = cutter.cut((index + 1) * BATCH_SENTENCES).unwrap()
        {
            batches[index as usize].add(&part, &chunk, &mut Lengths::default()).unwrap();
        }
        offset = Offset {
            lines: offset.lines + counted.lines,
            sentences: offset.sentences + counted.sentences,
        };
    }
    let tree = |(_, pair): (u64, RawPair)| {
        (pair.places.find(&files, file.column).1, pair.get(file.column).unwrap().into())
    };
    batches.iter().flat_map(Batch::pairs).map(tree).collect()
}

proptest! {
    #![proptest_config(crate::seeded(400))]

    #[test]
    fn ranges_of_any_size_give_the_trees_of_the_whole_file(text in file_of_trees(), step in 1..300u64) {
        let (temporary, options) = (tempfile::NamedTempFile::new().unwrap(), TextOptions::default());
        std::fs::write(&temporary, &text).unwrap();
        let mut reader = TreeReader::new(LineReader::open(temporary.path(), options).unwrap(), options).unwrap();
        let mut expected = Vec::new();
        while let Some(tree) = reader.next_tree().unwrap().map(String::from) {
            expected.push((reader.line, tree));
        }
        let file = TextFile { path: temporary.path().into(), column: Column::Trees(Side::Target), options };
        prop_assert_eq!(read_in_ranges(&file, text.len() as u64, step), expected);
    }

    #[test]
    fn ranges_of_any_size_give_the_links_of_each_pair(counts in vec(0..3usize, 0..200), step in 1..300u64) {
        let (mut giza, mut numbered) = <(String, String)>::default();
        let (mut from_giza, mut from_numbered) = (Vec::new(), Vec::new());
        for (pair, count) in (1..).zip(counts.into_iter().chain([1])) {
            let links = format!("NULL ({{ }}) a ({{ {count} }})");
            from_giza.push((3 * pair - 2, format!("\r#\rx y\r{links}")));
            giza += &format!("# Sentence pair ({pair}) source length 1\nx y\n{links}\n");
            from_numbered.push((numbered.lines().count() as u64 + 1, "\r1 2 S".repeat(count)));
            numbered += &format!("{pair:04} 1 2 S\r\n").repeat(count);
        }
        for (text, expected) in [(giza, from_giza), (numbered, from_numbered)] {
            let temporary = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&temporary, &text).unwrap();
            let file = TextFile { path: temporary.path().into(), column: Column::Links, options: TextOptions::default() };
            prop_assert_eq!(read_in_ranges(&file, text.len() as u64, step), expected);
        }
    }
}

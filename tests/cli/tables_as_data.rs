//! Parquet, verbatim CSV, the lexical tables, and looking up a target side.

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;

use crate::harness::{Folder, TEXT, assert_mentions, is_close};

fn table(source: &str, target: &str, links: &str) -> Folder {
    let folder = Folder::with_corpus(source, target, links);
    folder.extract(&format!("--grammar hiero {TEXT}"));
    folder
}

#[test]
fn parquet_and_verbatim_csv_have_the_same_plain_cells() {
    let folder = table("=1 [X,1] \"\n", "-x a,b \\[y]\n", "0-0 1-1 2-2\n");
    let csv = folder.run("export table --format csv --verbatim").stdout;
    let rows =
        Vec::from_iter(csv::Reader::from_reader(csv.as_bytes()).into_records().map(Result::unwrap));
    let gaps_of = |source, target| {
        let row = rows.iter().find(|row| &row[0] == source && &row[1] == target).unwrap();
        [10, 11, 12].map(|column| &row[column])
    };
    assert_eq!(gaps_of("=1 [X,1]", "-x a,b"), ["0", "", ""]);
    assert_eq!(gaps_of("=1 [X,1]", "-x [X,1]"), ["1", "1", "1"]);
    assert_eq!(gaps_of("\"", "\\[y]"), ["0", "", ""]);

    folder.run("export table --format parquet -o rules.parquet");
    let file =
        SerializedFileReader::new(std::fs::File::open(folder.path("rules.parquet")).unwrap())
            .unwrap();
    assert_eq!(file.metadata().file_metadata().num_rows() as usize, rows.len());
    for (typed, row) in file.into_iter().zip(&rows) {
        for ((_, field), cell) in typed.unwrap().into_columns().into_iter().zip(row) {
            match field {
                Field::Str(text) => assert_eq!(text, cell),
                Field::Double(number) => assert!(is_close(number, cell.parse().unwrap(), 1e-5)),
                other => assert_eq!(other, Field::Int(cell.parse().unwrap())),
            }
        }
    }
}

fn cats() -> Folder {
    table("chat\nchat\nchat\nmatou gris\n", "cat\ncat\ntom\ntom\n", &"0-0\n".repeat(4))
}

#[test]
fn the_lexicon_has_both_directions_and_makes_a_shortlist() {
    let folder = cats();
    let rows = [
        "chat\tcat\t0.666667\t1\nchat\ttom\t0.333333\t0.5\n",
        "matou\ttom\t1\t0.5\n",
        "gris\t\t1\t1\n",
    ];
    assert_mentions(&folder.run("lexicon table").stdout, &rows);
    assert_eq!(
        folder.run("lexicon table --format marian --top 1").stdout,
        "cat chat 0.666667\ntom matou 1\n"
    );
}

#[test]
fn rules_are_found_by_their_target_side() {
    let folder = cats();
    let rules = treegraft::Table::open(folder.path("table")).unwrap().rules_to("tom", 9).unwrap();
    let mut sources = Vec::from_iter(rules.iter().map(|rule| format!("{:?}", rule.source)));
    sources.sort();
    assert_eq!(sources, ["[Word(\"chat\")]", "[Word(\"matou\")]"]);
    let listing = folder.run("inspect table tom --target").stdout;
    assert!(listing.contains("matou") && !listing.contains("cat"), "{listing}");
}

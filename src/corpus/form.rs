//! Tells from a file's first lines how its sentences are written.

use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::joint::Fields;
use super::layout::{Layout, is_xml_file, is_xml_preamble};
use super::lines::{HEAD_LINES, MAX_LINE, check_text, without_mark};
use super::{Column, FileId, LineReader, Part};
use crate::support::fingerprint::is_rereadable;

/// All that a reader must know to start in the middle of a file.
#[derive(Clone, Serialize, Deserialize)]
pub struct Form {
    /// What ends a line besides LF.
    pub(super) ending: u8,
    pub(super) layout: Layout,
    /// Whether its trees are in XML, so that a plain sentence among them is a failed parse.
    pub(super) is_xml: bool,
    /// Present for a file of both sides.
    pub(super) fields: Option<Fields>,
    /// How many bytes of XML declarations and comments come before the first tree.
    pub(super) preamble: u64,
}

impl Form {
    /// Returns the form, and a reader that has yet to give the first sentence.
    pub(super) fn read(part: &Part, file: FileId) -> Result<(Self, LineReader)> {
        let (path, column) = (&part.file(file).path, part.columns[file.column].column);
        let (mut reader, mut bytes) = (LineReader::open(path, part.options)?, Vec::new());
        let has_room =
            |bytes: &[u8], lines: usize| lines < HEAD_LINES && bytes.len() - lines < MAX_LINE;
        while has_room(&bytes, reader.count.all as usize) && reader.append_line(&mut bytes)? {}
        let text = check_text(&bytes, 1, path, part.options)?;
        let head: Vec<_> = text.split_terminator('\n').map(without_mark).collect();
        let (mut layout, mut fields, mut skipped) = (Layout::Lines, None, 0);
        let mut is_xml = false;
        match column {
            Column::Trees(_) => {
                skipped = head.iter().take_while(|line| is_xml_preamble(line)).count();
                layout = Layout::of(&head[skipped..]);
                is_xml = layout == Layout::OnePerLine && is_xml_file(&head[skipped..]);
            }
            Column::Both => {
                fields = Some(fields_of(&head, path, part)?);
                is_xml = head.iter().any(|line| line.contains("<tree "));
            }
            Column::Links => layout = Layout::of_links(&head),
            Column::Text(_) => {}
        }
        let (ending, mut reader) = (reader.ending, reader.rewind(bytes));
        let mut preamble = Vec::new();
        (0..skipped).try_for_each(|_| reader.append_line(&mut preamble).map(drop))?;
        Ok((Self { ending, layout, is_xml, fields, preamble: preamble.len() as u64 }, reader))
    }

    pub fn of(part: &Part, file: FileId) -> Result<Self> {
        Ok(Self::read(part, file)?.0)
    }
}

impl Part {
    /// Its columns, and those in the fields of a file of both sides. A pipe cannot be looked into.
    pub fn all_columns(&self) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for (position, files) in self.columns.iter().enumerate() {
            columns.push(files.column);
            if files.column == Column::Both && is_rereadable(&files.files[0].path) {
                let form = Form::of(self, FileId { column: position, file: 0 })?;
                columns.extend(form.fields.into_iter().flat_map(|fields| fields.columns));
            }
        }
        Ok(columns)
    }
}

fn fields_of(head: &[&str], path: &Path, part: &Part) -> Result<Fields> {
    let fields = Fields::of(head, path)?;
    ensure!(
        !part.needs_links || fields.columns.contains(&Column::Links),
        "{} has no third field of links; give --align",
        path.display()
    );
    Ok(fields)
}

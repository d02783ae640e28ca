//! Parquet, with a plain typed column for each of a verbatim CSV's.
//!
//! Threads and hosts render, sort and pass on that CSV as they do any text. Only here, where the output is
//! written, does it become columns.

use std::sync::Arc;

use anyhow::Result;
use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int32Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;

use super::csv::{CellType, columns};
use crate::extract::Grammar;
use crate::support::bytes::Strings;
use crate::support::output::Output;

const ROWS_A_GROUP: usize = 1 << 16;

pub struct ParquetWriter<'a> {
    /// Its bytes are moved to the output after each group of rows.
    file: SerializedFileWriter<Vec<u8>>,
    output: &'a mut Output,
    /// Each column's type, and its cells in this group.
    columns: Vec<(CellType, Strings)>,
}

impl<'a> ParquetWriter<'a> {
    pub fn new(grammar: &Grammar, output: &'a mut Output) -> Result<Self> {
        let columns = columns(grammar, true);
        let fields =
            columns.iter().map(|(name, kind)| field(name, *kind)).collect::<Result<_>>()?;
        let schema = Type::group_type_builder("rule").with_fields(fields).build()?;
        let properties =
            WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
        let file = SerializedFileWriter::new(Vec::new(), schema.into(), properties.build().into())?;
        Ok(Self {
            file,
            output,
            columns: columns.into_iter().map(|it| (it.1, Strings::default())).collect(),
        })
    }

    /// Takes whole rows of CSV.
    pub fn add(&mut self, text: &[u8]) -> Result<()> {
        // The reader would take a word's leading byte-order mark for that of a file, but skips an empty line.
        let text = std::io::Read::chain(&b"\n"[..], text);
        let (mut rows, mut row) = (
            csv::ReaderBuilder::new().has_headers(false).from_reader(text),
            csv::ByteRecord::new(),
        );
        while rows.read_byte_record(&mut row)? {
            self.columns.iter_mut().zip(&row).for_each(|((_, cells), cell)| cells.push(cell));
            if self.columns[0].1.len() == ROWS_A_GROUP {
                self.end_group()?;
            }
        }
        Ok(())
    }

    fn end_group(&mut self) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        for (kind, cells) in &mut self.columns {
            let mut column = group.next_column()?.expect("the schema has every column");
            write_column(*kind, cells, &mut column)?;
            column.close()?;
            cells.clear();
        }
        group.close()?;
        self.output.write(self.file.inner_mut())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.columns[0].1.len() > 0 {
            self.end_group()?;
        }
        self.output.write(&mut self.file.into_inner()?)
    }
}

fn field(name: &str, kind: CellType) -> Result<Arc<Type>> {
    let (physical, logical, repetition) = match kind {
        CellType::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String), Repetition::REQUIRED),
        CellType::Real => (Physical::DOUBLE, None, Repetition::REQUIRED),
        CellType::Whole => (Physical::INT32, None, Repetition::OPTIONAL),
    };
    let field = Type::primitive_type_builder(name, physical).with_logical_type(logical);
    Ok(field.with_repetition(repetition).build()?.into())
}

fn write_column(
    kind: CellType,
    cells: &Strings,
    column: &mut SerializedColumnWriter,
) -> Result<()> {
    match kind {
        CellType::Text => {
            let all = ByteArray::from(cells.joined().to_vec());
            let values = Vec::from_iter(
                (0..cells.len()).map(|at| all.slice(cells.offset(at), cells.get(at).len())),
            );
            column.typed::<ByteArrayType>().write_batch(&values, None, None)?
        }
        CellType::Real => column.typed::<DoubleType>().write_batch(&numbers(cells)?, None, None)?,
        CellType::Whole => {
            let is_present = Vec::from_iter(cells.iter().map(|cell| i16::from(!cell.is_empty())));
            column.typed::<Int32Type>().write_batch(&numbers(cells)?, Some(&is_present), None)?
        }
    };
    Ok(())
}

/// Those of the cells that are not empty.
fn numbers<T: std::str::FromStr<Err: std::error::Error + Send + Sync + 'static>>(
    cells: &Strings,
) -> Result<Vec<T>> {
    cells
        .iter()
        .filter(|cell| !cell.is_empty())
        .map(|cell| Ok(str::from_utf8(cell)?.parse()?))
        .collect()
}

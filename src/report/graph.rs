//! Lays out a profile for the report: a row for each operator, with its edges as arcs beside the rows.

use serde::Serialize;

use crate::engine::Profile;

#[derive(Serialize)]
pub struct GraphPicture {
    /// In the order that they were built, so that data flows down.
    rows: Vec<Row>,
    /// Each goes from one row to another. One that goes up is a feedback edge.
    edges: Vec<[usize; 2]>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    /// On all the workers together, and on the one where it took longest.
    seconds: f64,
    most_seconds: f64,
}

impl GraphPicture {
    /// Timely's own operators, which only pass data or feedback on, are drawn as part of their edges.
    pub fn of(profile: &Profile) -> Self {
        let mut rows: Vec<Row> = Vec::new();
        for operator in profile.operators.iter().filter(|operator| !is_plumbing(&operator.name)) {
            let (name, seconds) = (&operator.name, operator.seconds);
            match rows.iter_mut().find(|row| row.name == *name) {
                Some(row) => {
                    (row.seconds, row.most_seconds) =
                        (row.seconds + seconds, row.most_seconds.max(seconds))
                }
                None => rows.push(Row { name: name.clone(), seconds, most_seconds: seconds }),
            }
        }
        let mut edges = Vec::new();
        for (from, row) in rows.iter().enumerate() {
            let mut open = vec![&row.name];
            while let Some(name) = open.pop() {
                for channel in profile.channels.iter().filter(|channel| channel.from == *name) {
                    match rows.iter().position(|row| row.name == channel.to) {
                        Some(to) => edges.push([from, to]),
                        None => open.push(&channel.to),
                    }
                }
            }
        }
        edges.sort_unstable();
        edges.dedup();
        Self { rows, edges }
    }
}

fn is_plumbing(name: &str) -> bool {
    ["Feedback", "Concatenate"].iter().any(|kind| name.starts_with(kind))
}

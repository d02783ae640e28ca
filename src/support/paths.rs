//! Finds where a path really leads, and keeps outputs out of tables' folders.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use anyhow::{Result, bail};

/// The file that a table's writer locks, and the one that lists a table's contents.
pub const TABLE_LOCK: &str = "treegraft.lock";
pub const TABLE_MANIFEST: &str = "manifest.json";

/// A loop of symbolic links is followed no further than the system would follow it.
const MAX_LINKS: usize = 40;

/// The absolute path with no `.`, `..` or symbolic link. Unlike `canonicalize`, this also takes a path
/// that does not exist yet, and a link that points to one.
pub fn resolve(path: &Path) -> PathBuf {
    let (mut resolved, mut links_left) = (std::env::current_dir().unwrap_or_default(), MAX_LINKS);
    follow(&mut resolved, path, &mut links_left);
    resolved
}

fn follow(resolved: &mut PathBuf, path: &Path, links_left: &mut usize) {
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = resolved.pop(),
            _ => {
                resolved.push(component);
                if let (1.., Ok(target)) = (*links_left, resolved.read_link()) {
                    *links_left -= 1;
                    resolved.pop();
                    follow(resolved, &target, links_left);
                }
            }
        }
    }
}

/// Fails if the path is a table's folder or lies inside one. An output there could replace one of the
/// table's files, or be deleted as a leftover.
pub fn check_outside_tables(path: &Path) -> Result<()> {
    match resolve(path).ancestors().find(|folder| is_table(folder)) {
        Some(table) => refuse(path, table),
        None => Ok(()),
    }
}

/// The same for one more table, which need not exist yet.
pub fn check_outside(path: &Path, table: &Path) -> Result<()> {
    let is_inside = resolve(path).starts_with(resolve(table));
    if is_inside { refuse(path, table) } else { check_outside_tables(path) }
}

fn refuse(path: &Path, table: &Path) -> Result<()> {
    bail!(
        "{} is inside the table's folder {}, which is for the table alone; name a path outside it",
        path.display(),
        table.display()
    )
}

/// A copied table may lack its lock file. Other programs have a `manifest.json` too, so ours is told
/// by its second key.
fn is_table(folder: &Path) -> bool {
    let has_manifest = || {
        let (path, mut start) = (folder.join(TABLE_MANIFEST), [0; 40]);
        path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && memchr::memmem::find(&start, b",\n  \"lineage\": ").is_some()
    };
    folder.join(TABLE_LOCK).exists() || has_manifest()
}

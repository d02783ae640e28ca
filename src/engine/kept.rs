//! What a process keeps from one job for the next, such as a decoder's models.

use std::any::Any;
use std::sync::{Arc, Mutex};

use anyhow::Result;

/// It holds one value, so that what an earlier stage loaded takes none of a later one's memory.
#[derive(Clone, Default)]
pub struct Kept(Arc<Mutex<Option<Arc<dyn Any + Send + Sync>>>>);

impl Kept {
    /// Keeps what `make` gives. It is handed the value that was kept before, if that has the same type.
    pub fn update<T: Any + Send + Sync>(
        &self,
        make: impl FnOnce(Option<T>) -> Result<T>,
    ) -> Result<Arc<T>> {
        let slot = &mut *self.0.lock().expect("not poisoned");
        let old = slot.take().and_then(|old| Arc::into_inner(old.downcast().ok()?));
        let new = Arc::new(make(old)?);
        *slot = Some(new.clone());
        Ok(new)
    }

    pub(super) fn clear(&self) {
        self.0.lock().expect("not poisoned").take();
    }
}

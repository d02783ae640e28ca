//! A place that clones share, for one value whose type its owner does not know.

use std::any::Any;
use std::sync::{Arc, Mutex};

use anyhow::Result;

#[derive(Clone, Debug, Default)]
pub struct Slot(Arc<Mutex<Option<Arc<dyn Any + Send + Sync>>>>);

impl Slot {
    pub fn get_or_make<T: Any + Send + Sync>(
        &self,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        self.replace(|old| old.map_or_else(|| make().map(Arc::new), Ok))
    }

    /// Keeps what `make` gives. It is handed the old value, if that has the same type and no other user.
    pub fn update<T: Any + Send + Sync>(
        &self,
        make: impl FnOnce(Option<T>) -> Result<T>,
    ) -> Result<Arc<T>> {
        self.replace(|old| make(old.and_then(Arc::into_inner)).map(Arc::new))
    }

    pub fn clear(&self) {
        self.0.lock().expect("not poisoned").take();
    }

    /// A value of another type is dropped before the new one is made, so the two are never held at once.
    fn replace<T: Any + Send + Sync>(
        &self,
        make: impl FnOnce(Option<Arc<T>>) -> Result<Arc<T>>,
    ) -> Result<Arc<T>> {
        let slot = &mut *self.0.lock().expect("not poisoned");
        let new = make(slot.take().and_then(|old| old.downcast().ok()))?;
        *slot = Some(new.clone());
        Ok(new)
    }
}

//! A compact and exact form for the bulky parts of jobs and events, which travel as JSON.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::{DeserializeOwned, Error as _};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A value that is serialised as one string of its packed bytes. That is quicker than JSON's numbers, and
/// keeps every bit of a float.
pub struct Packed<T>(pub Arc<T>);

impl<T> Packed<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(value))
    }

    /// Only for a value that has just been received, which nothing else can share yet.
    pub fn into_inner(self) -> T {
        Arc::into_inner(self.0).expect("it was never cloned")
    }
}

impl<T> Clone for Packed<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for Packed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Serialize> Serialize for Packed<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let bytes = postcard::to_stdvec(&*self.0).map_err(S::Error::custom)?;
        to.serialize_str(&BASE64_STANDARD.encode(bytes))
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Packed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let bytes = BASE64_STANDARD.decode(String::deserialize(from)?).map_err(D::Error::custom)?;
        postcard::from_bytes(&bytes).map(Self::new).map_err(D::Error::custom)
    }
}

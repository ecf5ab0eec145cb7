// SPDX-License-Identifier: Apache-2.0
//! Remembers validated certification paths, so that a known seal's chain is not verified again.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use super::path::ValidatedPath;

/// There is room for two seals of each of Italy's 7,900 comuni.
const MAX_PATHS: usize = 16_384;

/// The end of a certificate's signature. It is cheaper to hash than the whole certificate.
type Key = [u8; 16];

/// The validated path of each seal. Validity dates, role and revocation are not cached.
#[derive(Debug, Default)]
pub(super) struct PathCache(RwLock<HashMap<Key, Arc<ValidatedPath>>>);

impl PathCache {
    /// Returns the path of the seal that has exactly this DER encoding.
    pub(super) fn get(&self, seal: &[u8]) -> Option<Arc<ValidatedPath>> {
        let paths = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let path = paths.get(seal.last_chunk()?)?;
        (path.seal().der() == seal).then(|| path.clone())
    }

    /// Stores a path. A full cache first drops an arbitrary one.
    pub(super) fn insert(&self, path: Arc<ValidatedPath>) {
        let Some(&key) = path.seal().der().last_chunk() else {
            return;
        };
        let mut paths = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if paths.len() >= MAX_PATHS
            && let Some(&evicted) = paths.keys().next()
        {
            paths.remove(&evicted);
        }
        paths.insert(key, path);
    }
}

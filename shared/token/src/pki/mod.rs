// SPDX-License-Identifier: Apache-2.0
//! Certificates, CRLs and seals, and the decision whether to trust a seal.

pub(crate) mod authorities;
pub(crate) mod certificate;
pub(crate) mod crl;
mod crl_encoding;
pub(crate) mod names;
mod path;
mod path_cache;
pub(crate) mod revocation;
pub(crate) mod seal;
pub(crate) mod trust;

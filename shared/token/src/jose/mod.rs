// SPDX-License-Identifier: Apache-2.0
//! The JOSE formats that tokens and replies use: JWS, JWE and strict JSON.

pub(crate) mod algorithm;
pub(crate) mod encryption;
pub(crate) mod json;
pub(crate) mod jws;

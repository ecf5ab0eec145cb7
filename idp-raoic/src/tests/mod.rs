// SPDX-License-Identifier: Apache-2.0
//! Tests of the use cases against a real store, with a clock that each test controls.

mod clock;
mod custody;
mod damage;
mod evidence;
mod handovers;
mod harness;
mod issuing;
mod journeys;
mod model;
mod oidc;
mod order;
mod passphrases;
mod rates;
mod sms;
mod suspension;
mod uploads;

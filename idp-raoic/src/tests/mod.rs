//! Tests of the use cases against a real store, with a clock that each test controls.

mod evidence;
mod harness;
mod journeys;
mod model;
mod order;
mod reference_model;

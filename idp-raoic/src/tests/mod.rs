//! The use cases against a real store, on a clock that the test moves.

mod evidence;
mod idp;
mod journeys;
mod model;
mod order;
mod rulings;

//! Checks that span layers, and need more than the public interface.

pub mod fuzzing;
#[cfg(test)]
mod layers;
#[cfg(test)]
pub mod reactions;
#[cfg(test)]
mod samples;

//! Our plan nodes, in safe code over [`crate::pg::executor`].

pub mod changeover;

use crate::pg::executor;

pub fn register() {
    executor::register::<changeover::Changeover>();
}

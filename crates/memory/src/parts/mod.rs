//! Building blocks that more than one structure uses. None of them is public.

pub mod binary_tree;
pub mod directory;
pub mod distinct;
pub mod slab;
pub mod values;

//! The tests of the core, on pages in memory. They are one program, so that the core is compiled for them once.

mod answers;
mod boxes;
mod buffers;
mod crashes;
mod damage;
mod inboxes;
mod interleavings;
mod live_bounds;
mod merges;
mod orders;
mod packing;
mod pages;
mod prefixes;
mod races;
mod ranges;
mod skyline;
mod slabs;
mod sort;
mod uppers;
mod write_costs;

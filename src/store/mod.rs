//! Where stories and everything known about them are kept.

pub mod prd;

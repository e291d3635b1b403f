//! Stand-ins and a sealed world for testing crewbit.

pub mod github;

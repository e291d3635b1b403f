//! The suites that need the pinned npm tools or bubblewrap. `make test` installs and runs them.

mod standin;

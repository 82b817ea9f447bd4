//! This package has only its test, which is written as a released program would be.

//! What a look at the live world has found.

/// How much a [`Check`] matters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    Good,
    /// It works, at a risk.
    Doubtful,
    Bad,
}

/// One finding. Unless it is good, its text names the cure.
#[derive(Debug)]
#[non_exhaustive]
pub struct Check {
    pub health: Health,
    pub subject: String,
    pub text: String,
}

impl Check {
    pub fn new(health: Health, subject: impl Into<String>, text: impl Into<String>) -> Self {
        Self { health, subject: subject.into(), text: text.into() }
    }
}

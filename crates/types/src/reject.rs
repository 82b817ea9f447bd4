//! Why an input record was not used.

/// The kind of fault, which is a dead letter's `reason` header and a metric's label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reason {
    /// It is not an event in the source's format.
    #[default]
    Unreadable,
    /// It is past a limit of size or count.
    Oversized,
    /// Its step was over when it came.
    Late,
    /// It is dated too far ahead.
    FarFuture,
    /// It is a notice that its receiver refuses for good.
    Undeliverable,
}

impl Reason {
    /// Every reason.
    pub const ALL: [Self; 5] = [Self::Unreadable, Self::Oversized, Self::Late, Self::FarFuture, Self::Undeliverable];

    /// The name in headers and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unreadable => "unreadable",
            Self::Oversized => "oversized",
            Self::Late => "late",
            Self::FarFuture => "far_future",
            Self::Undeliverable => "undeliverable",
        }
    }
}

/// A fault in one record, which trying again cannot cure.
#[derive(Clone, Debug, Default, PartialEq, thiserror::Error)]
#[error("{detail}")]
#[non_exhaustive]
pub struct Reject {
    /// The kind of fault.
    pub reason: Reason,
    /// The cause, for a person.
    pub detail: String,
}

impl Reject {
    /// A parser's message may quote its input, which can be of any length.
    const MAX_DETAIL_BYTES: usize = 400;

    /// A fault of that kind, with its cause.
    pub fn new(reason: Reason, detail: impl Into<String>) -> Self {
        let mut detail = detail.into();
        if detail.len() > Self::MAX_DETAIL_BYTES {
            detail.truncate(detail.floor_char_boundary(Self::MAX_DETAIL_BYTES));
            detail.push('…');
        }
        Self { reason, detail }
    }

    pub fn unreadable(detail: impl Into<String>) -> Self {
        Self::new(Reason::Unreadable, detail)
    }
}

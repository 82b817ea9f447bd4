//! The record of each [`Kind`], and what it was in format 1.

use crate::migrate::NoEarlier;
use crate::{Format1, Kind, Migrate, StateError, v1, v2};

macro_rules! version_2 {
    ($($kind:ident: $previous:ty => $record:ty,)*) => {$(
        impl Migrate for $record {
            const KIND: Kind = Kind::$kind;
            const VERSION: u8 = 2;
            type Previous = Format1<$previous>;

            fn migrate(previous: Self::Previous) -> Result<Self, StateError> {
                previous.by_name()
            }
        }
    )*};
}

version_2! {
    Batch: v1::Batch => v2::Batch,
    Signal: v1::Message<v1::Signal> => v2::Message<v2::Signal>,
    RoutedNotice: v1::Message<v1::RoutedNotice> => v2::Message<v2::RoutedNotice>,
    DetectHead: v1::DetectHead => v2::DetectHead,
    Entity: v1::Entity => v2::Entity,
    AlertHead: v1::Alert => v2::AlertHead,
    Group: v1::Group => v2::Group,
    DispatchHead: v1::Dispatch => v2::DispatchHead,
    RouteState: v1::RouteState => v2::RouteState,
    HistoryPage: v1::HistoryPage => v2::HistoryPage,
    Anomaly: v1::Anomaly => v2::Anomaly,
    Filtered: v1::Filtered => v2::Filtered,
    Report: v1::Report => v2::Report,
    Notice: v1::Notice => v2::Notice,
    OutboxMessage: v1::OutboxMessage => v2::OutboxMessage,
    Features: Vec<v1::Features> => Vec<v2::Features>,
    Position: v1::Position => v2::Position,
    JournalLine: v1::JournalLine => v2::JournalLine,
    QueryMessage: v1::QueryMessage => v2::QueryMessage,
}

macro_rules! new_in_version_2 {
    ($($kind:ident: $record:ty,)*) => {$(
        impl Migrate for $record {
            const KIND: Kind = Kind::$kind;
            const VERSION: u8 = 2;
            type Previous = NoEarlier;

            fn migrate(previous: NoEarlier) -> Result<Self, StateError> {
                match previous {}
            }
        }
    )*};
}

new_in_version_2! {
    Update: v2::Message<v2::Update>,
    CorrelateHead: v2::CorrelateHead,
    OpenIncident: v2::OpenIncident,
    GroupEvidence: v2::GroupEvidence,
}

//! Each released item with its type, so that this does not compile if one changes or goes.

#![allow(dead_code, clippy::type_complexity, reason = "these items are here to be compiled")]

/// A `closed` struct has these fields and no others. An `open` one has private fields too.
macro_rules! structs {
    ($($kind:ident $name:ty { $($field:tt: $type:ty,)* })*) => {$(
        const _: () = {
            type Struct = $name;
            $(const _: fn(&Struct) -> &$type = |value| &value.$field;)*
            structs!(@$kind Struct $($field)*);
        };
    )*};
    (@open $($rest:tt)*) => {};
    (@closed $name:ident $($field:tt)*) => {
        const _: fn($name) -> $name = |value| $name { $($field: value.$field),* };
    };
}

/// An enum has these variants and no others.
macro_rules! enums {
    ($($name:ty { $($variant:ident $(($type:ty))? $({ $($field:ident: $of:ty),* })?,)* })*) => {$(
        const _: fn($name) = |value| {
            type Enum = $name;
            $(
                $(let _: fn($type) -> Enum = Enum::$variant;)?
                $(let _ = |$($field: $of),*| Enum::$variant { $($field),* };)?
            )*
            match value { $(Enum::$variant { .. } => {})* }
        };
    )*};
}

/// The types after each list of traits have those traits.
macro_rules! bounds {
    ($([$($bound:tt)*] $($type:ty),*;)*) => {$(
        const _: () = {
            const fn has<T: $($bound)*>() {}
            $(has::<$type>();)*
        };
    )*};
}

mod cli;
mod detectors;
mod engine;
mod events;
mod networks;
mod notify;
mod rollout;
mod server;
mod stream;
mod tuner;

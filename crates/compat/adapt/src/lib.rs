//! Converts between the released types and the living ones.
//!
//! A released struct or enum is closed: programs list all of its fields or variants. So each that may grow has a copy
//! here, made with [`mirror!`], and every call converts. A type that will not grow is re-exported as it is.

use std::collections::BTreeMap;
use std::sync::Arc;

/// From a released type to its living one, or back.
pub trait Convert<To> {
    fn convert(&self) -> To;
}

/// A released type that has a living one.
pub trait Mirror: Convert<Self::Living> {
    type Living;

    fn living(&self) -> Self::Living {
        self.convert()
    }
}

impl Convert<Self> for String {
    fn convert(&self) -> Self {
        self.clone()
    }
}

impl Convert<Self> for u32 {
    fn convert(&self) -> Self {
        *self
    }
}

impl<A: Convert<B>, B> Convert<Option<B>> for Option<A> {
    fn convert(&self) -> Option<B> {
        self.as_ref().map(A::convert)
    }
}

impl<A: Convert<B>, B> Convert<Box<B>> for Box<A> {
    fn convert(&self) -> Box<B> {
        Box::new(A::convert(self))
    }
}

impl<A: Convert<B>, B> Convert<Arc<B>> for Arc<A> {
    fn convert(&self) -> Arc<B> {
        Arc::new(A::convert(self))
    }
}

impl<A: Convert<B>, B> Convert<Vec<B>> for [A] {
    fn convert(&self) -> Vec<B> {
        self.iter().map(A::convert).collect()
    }
}

impl<A: Convert<B>, B> Convert<Vec<B>> for Vec<A> {
    fn convert(&self) -> Vec<B> {
        self[..].convert()
    }
}

impl<A: Convert<B>, B> Convert<BTreeMap<String, B>> for BTreeMap<String, A> {
    fn convert(&self) -> BTreeMap<String, B> {
        self.iter().map(|(key, value)| (key.clone(), value.convert())).collect()
    }
}

impl<A: Convert<C>, B: Convert<D>, C, D> Convert<(C, D)> for (A, B) {
    fn convert(&self) -> (C, D) {
        (self.0.convert(), self.1.convert())
    }
}

/// Declares released types, each with its living one.
///
/// A struct's field is cloned, unless it says `=> convert`. The list in brackets names the conversions: `from` the
/// living type, and to it by way of its `default` or as a `literal`. A field that the living type has gained is left
/// out on the way from it, and has its default on the way to it.
///
/// An enum converts to its living type. With `[else …]` it also converts back, and that stands for any new variant.
#[macro_export]
macro_rules! mirror {
    ($($(#[$meta:meta])* $item:ident $name:ident = $living:path, $ways:tt $body:tt)*) => {
        $($crate::mirror!(@$item $(#[$meta])* $name $living, $ways $body);)*
    };
    (@struct $(#[$meta:meta])* $name:ident $living:path, [$($way:ident),*] $body:tt) => {
        $crate::mirror!(@declare $(#[$meta])* $name $body);
        $($crate::mirror!(@$way $name $living, $body);)*
    };
    (@declare $(#[$meta:meta])* $name:ident { $($(#[$about:meta])* $field:ident: $type:ty $(=> $how:ident)?,)* }) => {
        $(#[$meta])*
        pub struct $name { $($(#[$about])* pub $field: $type,)* }
    };
    (@from $name:ident $living:path, { $($(#[$about:meta])* $field:ident: $type:ty $(=> $how:ident)?,)* }) => {
        impl $crate::Convert<$name> for $living {
            fn convert(&self) -> $name {
                $name { $($field: $crate::mirror!(@value self.$field $(=> $how)?),)* }
            }
        }
    };
    (@default $name:ident $living:path, { $($(#[$about:meta])* $field:ident: $type:ty $(=> $how:ident)?,)* }) => {
        $crate::mirror!(@to $name $living, self {
            let mut living = <$living>::default();
            $(living.$field = $crate::mirror!(@value self.$field $(=> $how)?);)*
            living
        });
    };
    (@literal $name:ident $living:path, { $($(#[$about:meta])* $field:ident: $type:ty $(=> $how:ident)?,)* }) => {
        $crate::mirror!(@to $name $living, self {
            $living { $($field: $crate::mirror!(@value self.$field $(=> $how)?),)* }
        });
    };
    (@enum $(#[$meta:meta])* $name:ident $living:path, [$(else $other:expr)?]
        { $($(#[$about:meta])* $variant:ident $(($value:ident: $type:ty))?,)* }
    ) => {
        $(#[$meta])*
        pub enum $name { $($(#[$about])* $variant $(($type))?,)* }

        $crate::mirror!(@to $name $living, self {
            type Living = $living;
            match self { $(Self::$variant $(($value))? => Living::$variant $(($crate::Convert::convert($value)))?,)* }
        });
        $crate::mirror!(@back $name $living, [$($other)?] $($variant $($value)?,)*);
    };
    (@back $name:ident $living:path, [] $($rest:tt)*) => {};
    (@back $name:ident $living:path, [$other:expr] $($variant:ident $($value:ident)?,)*) => {
        impl $crate::Convert<$name> for $living {
            fn convert(&self) -> $name {
                match self {
                    $(Self::$variant $(($value))? => $name::$variant $(($crate::Convert::convert($value)))?,)*
                    _ => $other,
                }
            }
        }
    };
    (@to $name:ident $living:path, $self:ident $body:block) => {
        impl $crate::Convert<$living> for $name {
            fn convert(&$self) -> $living $body
        }

        impl $crate::Mirror for $name {
            type Living = $living;
        }
    };
    (@value $value:expr) => { Clone::clone(&$value) };
    (@value $value:expr => convert) => { $crate::Convert::convert(&$value) };
}

/// Gives released enums the `name` that their living ones have.
#[macro_export]
macro_rules! names {
    ($($name:ident),*) => {$(
        impl $name {
            pub fn name(self) -> &'static str {
                $crate::Mirror::living(&self).name()
            }
        }
    )*};
}

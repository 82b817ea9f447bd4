//! Struct literals for `#[non_exhaustive]` types of another crate.

/// Makes a `#[non_exhaustive]` struct from a struct literal. Fields that are left out come from `..base`, or else from
/// [`Default`].
///
/// ```
/// use watchfire_types::{Example, build};
///
/// let value = String::from("NaN");
/// let first = build!(Example { value });
/// let second = build!(Example { request_id: Some("r-1".into()), ..first.clone() });
/// assert_eq!((first.request_id, second.value.as_str()), (None, "NaN"));
/// ```
#[macro_export]
macro_rules! build {
    ($($name:ident)::+ { $($field:ident $(: $value:expr)?),* $(,)? }) => {
        $crate::build!($($name)::+ { $($field $(: $value)?,)* ..::std::default::Default::default() })
    };
    ($($name:ident)::+ { $($field:ident $(: $value:expr)?,)* ..$base:expr }) => {{
        // As in a literal, the fields are evaluated before the base.
        let (($($field,)*), mut built): (_, $($name)::+) = (($($crate::build!(@value $field $($value)?),)*), $base);
        $(built.$field = $field;)*
        built
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}

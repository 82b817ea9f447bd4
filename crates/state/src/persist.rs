//! From a working type to its record and back.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::ops::Range;
use std::sync::Arc;

use serde_bytes::ByteBuf;
use watchfire_types::{Names, Step, Time};

use crate::StateError;

/// A working type that is stored. Most [derive](macro@crate::Persist) this.
pub trait Persist: Sized {
    /// What is stored of it.
    type Record;

    fn to_record(&self) -> Self::Record;

    /// An error if no working value would have given that record.
    fn from_record(record: Self::Record) -> Result<Self, StateError>;
}

macro_rules! stored_as_they_are {
    ($($plain:ty),*) => {$(
        impl Persist for $plain {
            type Record = Self;

            #[inline]
            fn to_record(&self) -> Self {
                self.clone()
            }

            #[inline]
            fn from_record(record: Self) -> Result<Self, StateError> {
                Ok(record)
            }
        }
    )*};
}

stored_as_they_are!(bool, u8, u32, u64, u128, usize, i32, i64, f32, f64, String, ByteBuf, Time, Range<i64>);

impl Persist for Step {
    type Record = i64;

    fn to_record(&self) -> i64 {
        self.millis()
    }

    fn from_record(millis: i64) -> Result<Self, StateError> {
        Self::from_millis(millis).ok_or_else(|| StateError::damaged(format!("no step has {millis} ms")))
    }
}

impl Persist for Names {
    type Record = ByteBuf;

    fn to_record(&self) -> ByteBuf {
        ByteBuf::from(self.as_bytes())
    }

    fn from_record(bytes: ByteBuf) -> Result<Self, StateError> {
        Ok(Self::from_bytes(&bytes))
    }
}

impl<T: Persist> Persist for Option<T> {
    type Record = Option<T::Record>;

    fn to_record(&self) -> Self::Record {
        self.as_ref().map(T::to_record)
    }

    fn from_record(record: Self::Record) -> Result<Self, StateError> {
        record.map(T::from_record).transpose()
    }
}

impl<T: Persist> Persist for Box<T> {
    type Record = Box<T::Record>;

    fn to_record(&self) -> Self::Record {
        Box::new(T::to_record(self))
    }

    fn from_record(record: Self::Record) -> Result<Self, StateError> {
        T::from_record(*record).map(Self::new)
    }
}

impl<T: Persist> Persist for Arc<T> {
    type Record = T::Record;

    fn to_record(&self) -> Self::Record {
        T::to_record(self)
    }

    fn from_record(record: Self::Record) -> Result<Self, StateError> {
        T::from_record(record).map(Self::new)
    }
}

impl<T: Persist> Persist for Vec<T> {
    type Record = Vec<T::Record>;

    fn to_record(&self) -> Self::Record {
        self.iter().map(T::to_record).collect()
    }

    fn from_record(records: Self::Record) -> Result<Self, StateError> {
        // Collecting a `Result` would leave spare capacity in every restored list.
        let mut all = Self::with_capacity(records.len());
        for record in records {
            all.push(T::from_record(record)?);
        }
        Ok(all)
    }
}

impl<T: Persist> Persist for VecDeque<T> {
    type Record = Vec<T::Record>;

    fn to_record(&self) -> Self::Record {
        self.iter().map(T::to_record).collect()
    }

    fn from_record(records: Self::Record) -> Result<Self, StateError> {
        Vec::from_record(records).map(Self::from)
    }
}

impl<T: Persist, const N: usize> Persist for [T; N] {
    type Record = [T::Record; N];

    fn to_record(&self) -> Self::Record {
        self.each_ref().map(T::to_record)
    }

    fn from_record(records: Self::Record) -> Result<Self, StateError> {
        Vec::from_record(records.into())?.try_into().map_err(|_| StateError::Incomplete("a list is too short"))
    }
}

impl<T: Persist<Record: Ord> + Ord> Persist for BTreeSet<T> {
    type Record = BTreeSet<T::Record>;

    fn to_record(&self) -> Self::Record {
        self.iter().map(T::to_record).collect()
    }

    fn from_record(records: Self::Record) -> Result<Self, StateError> {
        records.into_iter().map(T::from_record).collect()
    }
}

impl<K: Persist<Record: Ord> + Ord, V: Persist> Persist for BTreeMap<K, V> {
    type Record = BTreeMap<K::Record, V::Record>;

    fn to_record(&self) -> Self::Record {
        self.iter().map(|(key, value)| (key.to_record(), value.to_record())).collect()
    }

    fn from_record(records: Self::Record) -> Result<Self, StateError> {
        records.into_iter().map(Persist::from_record).collect()
    }
}

/// Its record is in order, so that equal state gives equal bytes.
impl<K: Persist<Record: Ord> + Eq + Hash, V: Persist, S: BuildHasher + Default> Persist for HashMap<K, V, S> {
    type Record = BTreeMap<K::Record, V::Record>;

    fn to_record(&self) -> Self::Record {
        self.iter().map(|(key, value)| (key.to_record(), value.to_record())).collect()
    }

    fn from_record(records: Self::Record) -> Result<Self, StateError> {
        records.into_iter().map(Persist::from_record).collect()
    }
}

macro_rules! tuple {
    ($($part:ident $index:tt),*) => {
        impl<$($part: Persist),*> Persist for ($($part,)*) {
            type Record = ($($part::Record,)*);

            fn to_record(&self) -> Self::Record {
                ($(self.$index.to_record(),)*)
            }

            fn from_record(record: Self::Record) -> Result<Self, StateError> {
                Ok(($($part::from_record(record.$index)?,)*))
            }
        }
    };
}

tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);

//! Every structure is stored as the sequence of its points or items, and is built again on loading.
//! So the format does not depend on the structure, and damaged input cannot break an invariant.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::*;

/// The length is given first, because formats such as postcard need it.
fn sequence<S: Serializer>(
    items: impl Iterator<Item: Serialize>,
    len: usize,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    use serde::ser::SerializeSeq;

    let mut sequence = serializer.serialize_seq(Some(len))?;
    for item in items {
        sequence.serialize_element(&item)?;
    }
    sequence.end()
}

macro_rules! as_points {
    ($($name:ident $(<$block:ident>)? where X: $x:path),+) => {$(
        impl<X, Y, V $(, const $block: usize)?> Serialize for $name<X, Y, V $(, $block)?>
        where
            X: $x + Clone + Serialize,
            Y: Ord + Clone + Serialize,
            V: Serialize,
        {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                sequence(self.iter(), self.len(), serializer)
            }
        }

        impl<'de, X, Y, V $(, const $block: usize)?> Deserialize<'de> for $name<X, Y, V $(, $block)?>
        where
            X: $x + Clone + Deserialize<'de>,
            Y: Ord + Clone + Deserialize<'de>,
            V: Deserialize<'de>,
        {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Vec::<(X, Y, V)>::deserialize(deserializer).map(Self::from_iter)
            }
        }
    )+};
}

as_points!(
    Pyramid where X: Key,
    FlatTree where X: Ord,
    PrioritySearchTree where X: Ord,
    BucketTree where X: Key,
    ExponentialTree where X: Key,
    ModifiedTree where X: Key,
    Staircase where X: Ord,
    MaximaTree where X: Ord,
    WideMaximaTree where X: Ord,
    BlockMaximaTree<B> where X: Ord,
    BoxMaximaTree where X: Ord,
    VisibilityTree where X: Ord
);

impl<I: Interval, V, P> Serialize for Intervals<I, V, P>
where
    P: ThreeSided<X = I::End, Y = I::End, Value = V> + Serialize,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.points().serialize(serializer)
    }
}

impl<'de, I: Interval<End: Deserialize<'de>>, V: Deserialize<'de>, P> Deserialize<'de>
    for Intervals<I, V, P>
where
    P: FromIterator<(I::End, I::End, V)>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_ends)
    }
}

impl<T: Serialize> Serialize for AttritionQueue<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

/// The items are kept as they were stored, since the order may have been the caller's own.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for AttritionQueue<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut queue = Self::new();
        for item in Vec::deserialize(deserializer)? {
            queue.push_by(item, |_, _| false);
        }
        Ok(queue)
    }
}

impl<T: Ord + Clone + Serialize, const B: usize> Serialize for CatenableQueue<T, B> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        sequence(self.iter(), self.iter().count(), serializer)
    }
}

impl<'de, T: Ord + Clone + Deserialize<'de>, const B: usize> Deserialize<'de>
    for CatenableQueue<T, B>
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::<T>::deserialize(deserializer).map(Self::from_iter)
    }
}

impl<T: Serialize> Serialize for Opaque<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Opaque<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(Self)
    }
}

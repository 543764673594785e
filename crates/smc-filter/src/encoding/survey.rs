//! A serializer that writes nothing, and notes what it is shown.

use serde::de::value::Error;
use serde::ser::{self, Serialize, Serializer};

type Done = Result<(), Error>;

pub(super) struct Survey<V> {
    /// MessagePack would lose something: a `Some` around nothing, or a length beyond 32 bits.
    pub needs_postcard: bool,
    /// Postcard would: a field was skipped, or a length was not known ahead.
    pub needs_names: bool,
    /// Whether nothing has been written since a `Some` began.
    is_bare_some: bool,
    visit: V,
}

impl<V: FnMut(f64)> Survey<V> {
    /// Shows `visit` each number in `value`, and a number for each text and each variant.
    pub fn of(value: &(impl Serialize + ?Sized), visit: V) -> Result<Self, Error> {
        let mut survey =
            Self { needs_postcard: false, needs_names: false, is_bare_some: false, visit };
        value.serialize(&mut survey).map(|()| survey)
    }

    fn number(&mut self, number: f64) -> Done {
        self.is_bare_some = false;
        (self.visit)(number);
        Ok(())
    }

    fn nothing(&mut self) -> Done {
        self.needs_postcard |= std::mem::take(&mut self.is_bare_some);
        Ok(())
    }

    fn open(&mut self, length: Option<usize>) -> Result<&mut Self, Error> {
        self.is_bare_some = false;
        self.needs_names |= length.is_none();
        self.needs_postcard |= length.is_some_and(|length| u32::try_from(length).is_err());
        Ok(self)
    }
}

macro_rules! numbers {
    ($($method:ident $number:ty)*) => {$(
        fn $method(self, number: $number) -> Done {
            self.number(number as f64)
        }
    )*};
}

impl<V: FnMut(f64)> Serializer for &mut Survey<V> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    numbers! {
        serialize_i8 i8 serialize_i16 i16 serialize_i32 i32 serialize_i64 i64 serialize_i128 i128
        serialize_u8 u8 serialize_u16 u16 serialize_u32 u32 serialize_u64 u64 serialize_u128 u128
        serialize_f32 f32 serialize_f64 f64
    }

    fn is_human_readable(&self) -> bool {
        false
    }
    fn serialize_bool(self, value: bool) -> Done {
        self.number(value.into())
    }
    fn serialize_char(self, value: char) -> Done {
        self.serialize_u32(value.into())
    }
    fn serialize_str(self, text: &str) -> Done {
        self.serialize_bytes(text.as_bytes())
    }
    fn serialize_bytes(self, bytes: &[u8]) -> Done {
        self.open(Some(bytes.len()))?.serialize_u32(crc32fast::hash(bytes))
    }
    fn serialize_none(self) -> Done {
        self.nothing()
    }
    fn serialize_unit(self) -> Done {
        self.nothing()
    }
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        self.is_bare_some = true;
        value.serialize(self)
    }
    fn serialize_unit_struct(self, _: &str) -> Done {
        self.open(Some(0)).map(drop)
    }
    fn serialize_unit_variant(self, _: &str, variant: u32, _: &str) -> Done {
        self.serialize_u32(variant)
    }
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Done {
        value.serialize(self)
    }
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        variant: u32,
        _: &str,
        value: &T,
    ) -> Done {
        self.number(variant.into())?;
        value.serialize(self)
    }
    fn serialize_seq(self, length: Option<usize>) -> Result<Self, Error> {
        self.open(length)
    }
    fn serialize_map(self, length: Option<usize>) -> Result<Self, Error> {
        self.open(length)
    }
    fn serialize_tuple(self, length: usize) -> Result<Self, Error> {
        self.open(Some(length))
    }
    fn serialize_tuple_struct(self, _: &str, length: usize) -> Result<Self, Error> {
        self.open(Some(length))
    }
    fn serialize_struct(self, _: &str, length: usize) -> Result<Self, Error> {
        self.open(Some(length))
    }
    fn serialize_tuple_variant(
        self,
        _: &str,
        variant: u32,
        _: &str,
        _: usize,
    ) -> Result<Self, Error> {
        self.number(variant.into()).map(|()| self)
    }
    fn serialize_struct_variant(
        self,
        _: &str,
        variant: u32,
        _: &str,
        _: usize,
    ) -> Result<Self, Error> {
        self.number(variant.into()).map(|()| self)
    }
}

macro_rules! compounds {
    ($($compound:ident: $($method:ident($($key:ty)?))+ $(, $skip:ident)?;)*) => {$(
        impl<V: FnMut(f64)> ser::$compound for &mut Survey<V> {
            type Ok = ();
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $key,)? value: &T) -> Done {
                value.serialize(&mut **self)
            })+
            $(fn $skip(&mut self, _: &str) -> Done {
                self.needs_names = true;
                Ok(())
            })?
            fn end(self) -> Done {
                Ok(())
            }
        }
    )*};
}

compounds! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key() serialize_value();
    SerializeStruct: serialize_field(&str), skip_field;
    SerializeStructVariant: serialize_field(&str), skip_field;
}

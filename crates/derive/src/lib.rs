//! `#[derive(Persist)]`, which converts a working type to its stored record and back, field by field.
//!
//! - `#[persist(v2::Series)]` on a working type names its record. A field that one of the two lacks is a compile
//!   error, unless it has `#[persist(skip)]`. Such a field is restored as its default.
//! - `#[persist(v2::Signal, without parts)]` names a field that only an older format has. It is written as its default.
//! - `#[persist(optional)]` is for a field that was added later, and is an `Option` in the record alone. What was stored
//!   without it gives its default.
//! - `#[persist(of = types::Report)]` on a record names its working type. This is for the `#[non_exhaustive]` events,
//!   whose crate cannot depend on the records.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use syn::parse::ParseStream;
use syn::{Data, DataEnum, DeriveInput, Error, Fields, Ident, Member, Path, PathArguments, Token, parse_quote};

/// See the [crate's documentation](crate).
#[proc_macro_derive(Persist, attributes(persist))]
pub fn derive(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    syn::parse(input).and_then(expand).unwrap_or_else(Error::into_compile_error).into()
}

/// The two types, without their generic arguments.
struct Pair {
    working: Path,
    record: Path,
    is_on_record: bool,
    /// A field of the record that the working type no longer has.
    without: Option<Ident>,
}

fn expand(mut input: DeriveInput) -> syn::Result<TokenStream> {
    let attribute = input.attrs.iter().find(|attribute| attribute.path().is_ident("persist"));
    let attribute = attribute.ok_or_else(|| Error::new(Span::call_site(), "add #[persist(RecordType)]"))?;
    let (is_on_record, named, without) = attribute.parse_args_with(|arguments: ParseStream<'_>| {
        let is_on_record = arguments.peek2(Token![=]);
        if is_on_record {
            arguments.parse::<Ident>()?;
            arguments.parse::<Token![=]>()?;
        }
        let (named, mut without) = (arguments.parse::<Path>()?, None);
        if arguments.parse::<Option<Token![,]>>()?.is_some() {
            arguments.parse::<Ident>()?;
            without = Some(arguments.parse::<Ident>()?);
        }
        Ok((is_on_record, named, without))
    })?;
    let own = Path::from(input.ident.clone());
    let (working, record_type) = if is_on_record { (named, own) } else { (own, named) };
    let mut record = record_type.clone();
    record.segments.iter_mut().for_each(|segment| segment.arguments = PathArguments::None);
    let pair = Pair { working, record, is_on_record, without };
    let [to_record, from_record] = match &input.data {
        Data::Struct(data) => convert_struct(&pair, &data.fields),
        Data::Enum(data) => convert_enum(&pair, data),
        Data::Union(_) => return Err(Error::new(Span::call_site(), "a union cannot be stored")),
    };
    input.generics.type_params_mut().for_each(|param| param.bounds.push(parse_quote!(watchfire_state::Persist)));
    let ((parameters, arguments, bounds), working) = (input.generics.split_for_impl(), &pair.working);
    Ok(quote! {
        #[automatically_derived]
        impl #parameters watchfire_state::Persist for #working #arguments #bounds {
            type Record = #record_type;
            fn to_record(&self) -> Self::Record { #to_record }
            fn from_record(record: Self::Record) -> Result<Self, watchfire_state::StateError> { #from_record }
        }
    })
}

/// The fields whose `persist` attribute has that word; with "", those that have none.
fn members(fields: &Fields, word: &str) -> Vec<Member> {
    let word_of = |field: &syn::Field| {
        let attribute = field.attrs.iter().find(|attribute| attribute.path().is_ident("persist"))?;
        attribute.parse_args::<Ident>().ok().map(|word| word.to_string())
    };
    let all = fields.iter().zip(fields.members());
    all.filter(|(field, _)| word_of(field).unwrap_or_default() == word).map(|(_, member)| member).collect()
}

fn convert_struct(Pair { record, is_on_record, without, .. }: &Pair, fields: &Fields) -> [TokenStream; 2] {
    let [stored, optional, skipped] = ["", "optional", "skip"].map(|word| members(fields, word));
    let (store, restore) = (quote!(watchfire_state::Persist::to_record), quote!(watchfire_state::Persist::from_record));
    let from_record = if *is_on_record {
        quote! {
            let mut working = Self::default();
            #(working.#stored = #restore(record.#stored)?;)*
            #(working.#optional = record.#optional.map(#restore).transpose()?.unwrap_or_default();)*
            Ok(working)
        }
    } else {
        quote!(Ok(Self {
            #(#stored: #restore(record.#stored)?,)*
            #(#optional: record.#optional.map(#restore).transpose()?.unwrap_or_default(),)*
            #(#skipped: Default::default(),)*
        }))
    };
    let without = without.iter();
    let to_record = quote!(#record {
        #(#stored: #store(&self.#stored),)*
        #(#optional: Some(#store(&self.#optional)),)*
        #(#without: Default::default(),)*
    });
    [to_record, from_record]
}

fn convert_enum(Pair { record, is_on_record, .. }: &Pair, data: &DataEnum) -> [TokenStream; 2] {
    let (mut to_record, mut from_record) = (TokenStream::new(), TokenStream::new());
    for variant in &data.variants {
        let (name, members) = (&variant.ident, Vec::from_iter(variant.fields.members()));
        let values = Vec::from_iter((0..members.len()).map(|index| format_ident!("field{index}")));
        let pattern = quote!(#name { #(#members: #values),* });
        to_record.extend(quote! {
            Self::#pattern => #record::#name { #(#members: watchfire_state::Persist::to_record(#values)),* },
        });
        from_record.extend(quote! {
            #record::#pattern => Self::#name { #(#members: watchfire_state::Persist::from_record(#values)?),* },
        });
    }
    if *is_on_record {
        to_record.extend(quote!(_ => unreachable!("a test holds that each variant of an event has a record"),));
    }
    [quote!(match self { #to_record }), quote!(Ok(match record { #from_record }))]
}

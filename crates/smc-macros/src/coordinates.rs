//! `#[derive(Coordinates)]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Result, parse_quote};

pub fn expand(item: &DeriveInput) -> Result<TokenStream> {
    let (name, fields) = (&item.ident, crate::fields(item, "Coordinates")?);
    let coordinates = quote!(::smc_kit::Coordinates);
    let mut generics = item.generics.clone();
    for ty in fields.iter().map(|field| &field.ty) {
        generics.make_where_clause().predicates.push(parse_quote!(#ty: #coordinates));
    }
    let (declared, arguments, bounds) = generics.split_for_impl();
    let members: Vec<_> = fields.members().collect();
    let (last, earlier) = (&members[members.len() - 1], &members[..members.len() - 1]);
    Ok(quote! {
        #[automatically_derived]
        impl #declared #coordinates for #name #arguments #bounds {
            #[inline(always)]
            fn dimension(&self) -> usize {
                #(#coordinates::dimension(&self.#members))+*
            }
            #[inline(always)]
            fn coordinate(&self, k: usize) -> f64 {
                #(
                    if k < #coordinates::dimension(&self.#earlier) {
                        return #coordinates::coordinate(&self.#earlier, k);
                    }
                    let k = k - #coordinates::dimension(&self.#earlier);
                )*
                #coordinates::coordinate(&self.#last, k)
            }
        }
    })
}

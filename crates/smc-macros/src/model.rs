//! `#[lanes]`.
//!
//! A method in lanes is moved, as it was written, to an inherent `impl`. The trait's method calls it
//! with `f64`, and the trait's hidden method for a block calls it with packs.

use proc_macro2::{Group, Span, TokenStream, TokenTree};
use quote::{format_ident, quote};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Error, Expr, FnArg, Ident, ImplItem, ImplItemFn, ItemImpl, Path, Result, Type, parse_quote,
};

/// An argument of a model's method.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Time,
    Previous,
    /// `None` at step 0.
    MaybePrevious,
    State,
    Observation,
    Noise,
}

use Role::*;

/// The methods that can be in lanes, and their arguments. Those that take noise return a state, and
/// the others a log density.
const METHODS: [(&str, &[Role]); 8] = [
    ("initial", &[Noise]),
    ("transition", &[Time, Previous, Noise]),
    ("log_likelihood", &[Time, State, Observation]),
    ("log_initial_density", &[State]),
    ("log_transition_density", &[Time, Previous, State]),
    ("propose", &[Time, MaybePrevious, Observation, Noise]),
    ("log_proposal_density", &[Time, MaybePrevious, State, Observation]),
    ("log_look_ahead", &[Time, Previous, Observation]),
];

fn roles_of(name: &Ident) -> Option<&'static [Role]> {
    METHODS.iter().find(|(known, _)| name == known).map(|(_, roles)| *roles)
}

fn in_lanes(name: &Ident) -> Ident {
    format_ident!("{name}_in_lanes", span = name.span())
}

/// A `reference` to a state, as the method takes it.
fn pass(reference: TokenStream, by_value: bool) -> TokenStream {
    if by_value { quote!(::core::clone::Clone::clone(#reference)) } else { reference }
}

/// Makes errors in `tokens` point at `place`, rather than at the attribute.
fn placed(tokens: TokenStream, place: Span) -> TokenStream {
    let relocate = |mut token: TokenTree| {
        let span = token.span().located_at(place);
        if let TokenTree::Group(group) = &token {
            token = Group::new(group.delimiter(), placed(group.stream(), place)).into();
        }
        token.set_span(span);
        token
    };
    tokens.into_iter().map(relocate).collect()
}

/// Makes a method's text mean in an inherent `impl` what it meant in the trait's.
struct Mover;

impl VisitMut for Mover {
    fn visit_expr_method_call_mut(&mut self, call: &mut syn::ExprMethodCall) {
        let on_self = matches!(&*call.receiver, Expr::Path(path) if path.path.is_ident("self"));
        if on_self && roles_of(&call.method).is_some() {
            call.method = in_lanes(&call.method);
        }
        visit_mut::visit_expr_method_call_mut(self, call);
    }

    fn visit_type_path_mut(&mut self, ty: &mut syn::TypePath) {
        if let [first, name] = &ty.path.segments.iter().collect::<Vec<_>>()[..]
            && ty.qself.is_none()
            && first.ident == "Self"
            && (name.ident == "State" || name.ident == "Observation")
        {
            *ty = parse_quote!(<Self as ::smc_kit::StateSpaceModel>::#name);
        }
        visit_mut::visit_type_path_mut(self, ty);
    }
}

/// A method in lanes.
struct Method {
    name: Ident,
    /// Each argument's role, and whether the user takes it by value.
    arguments: Vec<(Role, bool)>,
}

impl Method {
    fn read(function: &ImplItemFn) -> Result<Self> {
        let signature = &function.sig;
        let refuse = |problem: String| Error::new_spanned(signature, problem);
        let name = signature.ident.clone();
        let roles = roles_of(&name).ok_or_else(|| {
            refuse(format!("`{name}` cannot be in lanes: write it for one particle, with `f64`"))
        })?;
        let by_value = signature.inputs.iter().filter_map(|argument| match argument {
            FnArg::Typed(typed) => Some(!matches!(*typed.ty, Type::Reference(_))),
            FnArg::Receiver(_) => None,
        });
        if by_value.clone().count() != roles.len() || signature.receiver().is_none() {
            let count = roles.len();
            return Err(refuse(format!(
                "`{name}` takes `&self` and {count} more, as in its trait"
            )));
        }
        Ok(Self { arguments: roles.iter().copied().zip(by_value).collect(), name })
    }

    fn draws(&self) -> bool {
        self.arguments.iter().any(|(role, _)| *role == Noise)
    }

    /// The trait's own method.
    fn for_one(&self) -> TokenStream {
        let name = &self.name;
        let (parameters, arguments): (Vec<_>, Vec<_>) = (self.arguments.iter())
            .map(|(role, by_value)| match role {
                Time => (quote!(t: usize), quote!(t)),
                Previous => (quote!(previous: &Self::State), pass(quote!(previous), *by_value)),
                MaybePrevious => {
                    (quote!(previous: ::core::option::Option<&Self::State>), quote!(previous))
                }
                State => (quote!(state: &Self::State), pass(quote!(state), *by_value)),
                Observation => (quote!(observation: &Self::Observation), quote!(observation)),
                Noise => (
                    quote!(noise: &mut impl ::smc_kit::Noise),
                    quote!(&mut ::smc_kit::lanes::blocks::alone(noise)),
                ),
            })
            .unzip();
        let result = if self.draws() { quote!(Self::State) } else { quote!(f64) };
        let inner = in_lanes(name);
        let call = quote!(self.#inner::<f64>(#(#arguments),*));
        quote! {
            #[inline(always)]
            fn #name(&self, #(#parameters),*) -> #result {
                #call
            }
        }
    }

    /// The hidden method for a block, if the trait has one.
    fn for_block(&self) -> Option<TokenStream> {
        let name = &self.name;
        if name == "log_initial_density" {
            return None;
        }
        let blocks = quote!(::smc_kit::lanes::blocks);
        let parents = quote!(parents: impl #blocks::Parents<Self::State>);
        let (parameters, arguments): (Vec<_>, Vec<_>) = (self.arguments.iter())
            .map(|(role, by_value)| {
                let gather = |buffer, source| {
                    let packed = quote!(#blocks::gather(&mut #buffer, #source, range)?);
                    pass(packed, *by_value)
                };
                match role {
                    Time => (quote!(t: usize), quote!(t)),
                    Previous => (parents.clone(), gather(quote!(previous), quote!(parents))),
                    MaybePrevious => (
                        parents.clone(),
                        quote!(#blocks::gather_optional(&mut previous, parents, range)?),
                    ),
                    State => {
                        (quote!(states: &[Self::State]), gather(quote!(state), quote!(states)))
                    }
                    Observation => (quote!(observation: &Self::Observation), quote!(observation)),
                    Noise => (quote!(noise: &mut #blocks::BlockNoise<'_>), quote!(noise)),
                }
            })
            .unzip();
        let (block, inner) = (format_ident!("{name}_block"), in_lanes(name));
        let call = quote!(model.#inner::<#blocks::Pack>(#(#arguments),*));
        let buffers = self.arguments.iter().filter_map(|(role, _)| match role {
            Previous | MaybePrevious => {
                Some(quote!(let mut previous = ::core::option::Option::None;))
            }
            State => Some(quote!(let mut state = ::core::option::Option::None;)),
            _ => None,
        });
        Some(if self.draws() {
            quote! {
                #[allow(unused_variables)]
                fn #block(&self, #(#parameters,)* out: &mut [Self::State]) {
                    #(#buffers)*
                    #blocks::draw_packs(self, noise, out, #[inline(always)] |model, range, noise, out| {
                        #blocks::scatter(&#call, out);
                        ::core::option::Option::Some(())
                    });
                }
            }
        } else {
            quote! {
                fn #block(&self, #(#parameters,)* out: &mut [f64]) {
                    #(#buffers)*
                    #blocks::weigh_packs(self, out, #[inline(always)] |model, range| {
                        ::core::option::Option::Some(#call)
                    });
                }
            }
        })
    }
}

/// The hidden constant that tells the loop that the trait's methods are in lanes.
fn flag(implemented: &Path) -> Option<ImplItem> {
    let name = match implemented.segments.last()?.ident.to_string().as_str() {
        "StateSpaceModel" => quote!(IN_LANES),
        "Proposal" => quote!(PROPOSAL_IN_LANES),
        _ => return None,
    };
    Some(parse_quote!(const #name: bool = true;))
}

/// Whether the function's one type parameter is a `Real`.
fn is_in_lanes(function: &ImplItemFn) -> bool {
    let generics = &function.sig.generics;
    let (declared, _, bounds) = generics.split_for_impl();
    let words = quote!(#declared #bounds).into_iter();
    generics.type_params().count() == 1 && words.into_iter().any(|word| word.to_string() == "Real")
}

pub fn expand(mut block: ItemImpl) -> Result<TokenStream> {
    let Some((implemented, _)) = block.trait_.clone() else {
        let advice =
            "`#[lanes]` goes on an `impl` of a model's trait; mark helpers `#[inline(always)]`";
        return Err(Error::new(block.self_ty.span(), advice));
    };
    let mut moved = Vec::new();
    for item in std::mem::take(&mut block.items) {
        match item {
            ImplItem::Fn(mut function) if is_in_lanes(&function) => {
                let method = Method::read(&function)?;
                let written = [method.for_one()].into_iter().chain(method.for_block());
                let place = method.name.span();
                block.items.extend(written.map(|tokens| ImplItem::Verbatim(placed(tokens, place))));
                function.sig.ident = in_lanes(&method.name);
                function.attrs.retain(|attribute| !attribute.path().is_ident("inline"));
                function.attrs.push(parse_quote!(#[inline(always)]));
                // The signature follows the trait, which clippy cannot see here.
                function.attrs.push(parse_quote!(#[allow(clippy::ptr_arg)]));
                function.vis = parse_quote!(pub(crate));
                Mover.visit_impl_item_fn_mut(&mut function);
                moved.push(function);
            }
            other => block.items.push(other),
        }
    }
    if moved.is_empty() {
        let advice =
            "no method here is in lanes: declare one with `<R: Real>`, or remove `#[lanes]`";
        return Err(Error::new_spanned(implemented, advice));
    }
    block.items.extend(flag(&implemented));
    let (model, (declared, _, bounds)) = (&block.self_ty, block.generics.split_for_impl());
    let attributes = &block.attrs;
    Ok(quote! {
        #block

        #(#attributes)*
        impl #declared #model #bounds {
            #(#moved)*
        }
    })
}

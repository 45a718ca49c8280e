//! Pairs handlers with their OpenAPI operations.
//!
//! `utoipa_axum::routes!` does the same, but gives axum each handler's own type. The compiler then
//! proves for each of a dozen wrappers that the handler's future is `Send`, which takes it
//! through every type of the node. Here the future is boxed before axum sees it, and the router
//! has one type for all handlers.

use std::sync::Arc;

use axum::{
    extract::{FromRequest, FromRequestParts, Request, State},
    handler::Handler,
    response::{IntoResponse, Response},
    routing::MethodRouter,
};
use futures_util::{FutureExt, future::BoxFuture};
use utoipa::openapi::{HttpMethod, Paths, path::Operation};
use utoipa_axum::PathItemExt;

use crate::api::Api;

type Answering = BoxFuture<'static, Response>;
type AnyHandler = Arc<dyn Fn(Request, Arc<Api>) -> Answering + Send + Sync>;

/// A handler that takes these extractors. `M` is axum's mark of whether the last takes the body.
pub trait Erase<M, Extractors> {
    fn erase(self) -> AnyHandler;
}

macro_rules! erase {
    ($($first:ident $value:ident),*; $last:ident) => {
        impl<F, Fut, M: 'static, $($first,)* $last> Erase<M, ($($first,)* $last,)> for F
        where
            F: Fn($($first,)* $last) -> Fut + Send + Sync + 'static,
            Fut: Future<Output: IntoResponse> + Send + 'static,
            $($first: FromRequestParts<Arc<Api>> + Send + 'static,)*
            $last: FromRequest<Arc<Api>, M> + Send + 'static,
        {
            fn erase(self) -> AnyHandler {
                /// It is compiled once for all handlers with these extractors.
                fn extracting<M: 'static, $($first,)* $last>(
                    handler: Arc<dyn Fn($($first,)* $last) -> Answering + Send + Sync>,
                ) -> AnyHandler
                where
                    $($first: FromRequestParts<Arc<Api>> + Send + 'static,)*
                    $last: FromRequest<Arc<Api>, M> + Send + 'static,
                {
                    let handler = move |$($value,)* last| handler($($value,)* last);
                    Arc::new(move |request, api| {
                        Handler::<(M, $($first,)* $last,), _>::call(handler.clone(), request, api)
                    })
                }

                extracting(Arc::new(move |$($value,)* last| {
                    Box::pin(self($($value,)* last).map(IntoResponse::into_response))
                }))
            }
        }
    };
}

erase!(; A);
erase!(A a; B);
erase!(A a, B b; C);
erase!(A a, B b, C c; D);
erase!(A a, B b, C c, D d; E);

pub fn add(
    (mut paths, mut router): (Paths, MethodRouter<Arc<Api>>),
    (path, operation, methods): (String, Operation, Vec<HttpMethod>),
    handler: AnyHandler,
) -> (Paths, MethodRouter<Arc<Api>>) {
    let handler = move |State(api), request: Request| handler(request, api);
    for method in &methods {
        router = router.on(method.to_method_filter(), handler.clone());
    }
    paths.add_path_operation(path, methods, operation);
    (paths, router)
}

/// The handlers of one path, for `OpenApiRouter::routes`.
macro_rules! routes {
    ($($handler:path),+) => {{
        use $crate::api::http::handlers::{Erase, add};
        let (mut schemas, all) = (Vec::new(), Default::default());
        $(let all = add(all, utoipa_axum::routes!(@resolve_types $handler: schemas), Erase::erase($handler));)+
        (schemas, all.0, all.1)
    }};
}
pub(in crate::api) use routes;

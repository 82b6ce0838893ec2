"""The HTTP routes. Those that are plain functions run in FastAPI's threads."""

from app.routes import (
    ad_requests,
    book_edits,
    books,
    decisions,
    forecasts,
    front,
    jobs,
    operations,
    policies,
    results,
    session,
    statements,
    uploads,
)

DIRECT = [front.router, decisions.router, ad_requests.router]
"""`Gate` calls these routes itself."""
ROUTERS = [
    module.router
    for module in (
        decisions,
        ad_requests,
        front,
        jobs,
        results,
        uploads,
        forecasts,
        policies,
        books,
        book_edits,
        statements,
        session,
        operations,
    )
]

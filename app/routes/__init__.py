"""The HTTP routes. Those that are plain functions run in FastAPI's threads."""

from app.routes import (
    ad_requests,
    book_edits,
    books,
    decisions,
    forecasts,
    jobs,
    operations,
    policies,
    results,
    session,
    statements,
    uploads,
)

# Decisions come first because routes are tried in order.
ROUTERS = [
    module.router
    for module in (
        decisions,
        ad_requests,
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

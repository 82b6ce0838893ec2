"""HTTP requests and command lines in; replies, pages and reports out."""

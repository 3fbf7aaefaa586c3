"""What the dashboard and the report show. The server makes blocks, and `static/` draws them."""

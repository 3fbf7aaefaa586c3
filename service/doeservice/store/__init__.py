"""Tables and queries. Transactions belong to the use cases, which pass a connection in."""

"""The asynchronous side: what runs where, and what happens between requests."""

"""Files as people have them: tables and studies. Light enough for the client to import."""

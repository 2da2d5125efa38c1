"""`serve`: the whole product in one process, on SQLite."""

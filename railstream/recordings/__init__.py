"""Files from loggers, as tables and as frames."""

"""railstream's long-running processes: thin wiring over the library."""

"""Results and engine state on disk."""

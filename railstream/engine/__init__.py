"""The state machine for one bridge: readings in, results out, no I/O and no wall clock."""

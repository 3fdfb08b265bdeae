"""The leverage methods: one state machine, whose conventions are keys."""

"""Records as a firm's own producers write them, made into JSON Lines under our names."""

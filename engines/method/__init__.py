"""What all methods share: the protocol, the life cycle of an index, the market and the views."""

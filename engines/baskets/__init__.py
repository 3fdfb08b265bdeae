"""Long/short equity families: what they share, and a package for each guideline."""

"""The USD High Yield Low Beta method. Sections in comments are those of its guideline."""

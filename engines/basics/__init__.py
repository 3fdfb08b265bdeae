"""Time, calendars, exact numbers, errors, compiling and the stored form."""

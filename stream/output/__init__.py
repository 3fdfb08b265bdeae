"""Messages to files, data frames and the terminal."""

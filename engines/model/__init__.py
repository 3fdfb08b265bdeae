"""What goes in and what comes out: events, ticks, messages, terms and symbols."""

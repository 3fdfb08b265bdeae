"""Shows how input is read, and explains and compares published numbers."""

"""What ticks do: the kernel, the arrays that it works on, and late ticks."""

"""All the code that touches the internals of numba or LLVM."""

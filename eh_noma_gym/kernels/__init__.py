"""What kernels are made with: the compiler and its cache, shared records, sockets and vector lanes."""

"""What kernels are made with: the compiler and its cache, records, kernel methods and SIMD vectors."""

"""From a program to LLVM IR, and on to machine code."""

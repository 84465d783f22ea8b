"""The back end: programs of CasADi expressions, compiled to vector machine code."""

"""A compiler for probabilistic programs that mix discrete and continuous randomness."""

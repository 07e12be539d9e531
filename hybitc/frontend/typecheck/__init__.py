"""AST to typed AST."""

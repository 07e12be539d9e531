"""Binary decision diagrams behind one protocol."""

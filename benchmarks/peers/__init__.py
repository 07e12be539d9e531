"""The peers, each behind a script that runs in its own process and may use another Python."""

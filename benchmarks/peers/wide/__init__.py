"""The samplers on the wide models. Each script runs in the peers' Python."""

"""All marginals of a network, by pyAgrum: `agrum_marginals.py NETWORK.bif EVIDENCE.json`."""

# The peers live in another Python.
# mypy: disable-error-code="import-not-found"

import json
import sys
import time

import pyagrum


def main(network_file: str, evidence_file: str) -> None:
    network = pyagrum.loadBN(network_file)
    with open(evidence_file) as file:
        evidence = json.load(file)
    start = time.perf_counter()
    inference = pyagrum.LazyPropagation(network)
    inference.setNumberOfThreads(1)  # on networks of these sizes, more threads slow it severalfold
    inference.setEvidence(evidence)
    inference.makeInference()
    marginals = {name: inference.posterior(name).tolist() for name in network.names()}
    print(json.dumps({"seconds": time.perf_counter() - start, "marginals": marginals}))


if __name__ == "__main__":
    main(*sys.argv[1:])

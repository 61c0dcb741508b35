"""Private: the algorithms that take over from the sweeps of ssp-dual, to end a run sooner."""

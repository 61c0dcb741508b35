"""Private: ssp-dual, the form of SSP in which each row keeps a multiplier."""

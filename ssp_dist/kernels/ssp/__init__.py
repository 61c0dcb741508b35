"""The two algorithms of Necoara and Singh's paper: SSP and SSP-LS."""

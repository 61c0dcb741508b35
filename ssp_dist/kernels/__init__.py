"""Private: compiled loops on plain arrays. Nothing else imports numba."""

"""Private: where the workers run. Nothing else imports distributed."""

"""Private: what the estimators share. These modules need scikit-learn."""

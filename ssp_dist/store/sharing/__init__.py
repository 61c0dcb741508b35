"""What tasks hand to each other through a folder that all of them reach."""

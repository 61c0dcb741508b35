"""Where stores and checkpoints lie: on a local disk, or behind a URL."""

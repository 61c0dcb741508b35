"""Building a store in tasks, none of which holds a whole side. build.py lists the stages."""

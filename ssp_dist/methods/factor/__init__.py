"""One sparse L·D·Lᵀ over the parts of a matrix, wherever they are held. It knows of no LP."""

"""Systems described as units in blocks, and the models that are assembled from them."""

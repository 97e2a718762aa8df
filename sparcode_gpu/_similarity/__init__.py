"""Affinities, embeddings and nearest neighbours."""

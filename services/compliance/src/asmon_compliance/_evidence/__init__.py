"""Evidence bundles, and second opinions on a plant's own recording."""

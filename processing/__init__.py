"""From photos to poses, tube edges, maps, findings and the report."""

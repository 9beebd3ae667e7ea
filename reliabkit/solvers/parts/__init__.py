"""Systems of independent parts: finding the parts, solving each alone, and combining their answers."""

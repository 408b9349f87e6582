"""Linear maps behind one interface, `LinearMap`: matrices, selections, differences, transforms and their products."""

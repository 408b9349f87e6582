"""The proximal Newton method on working sets, for every loss and penalty of a `glm`."""

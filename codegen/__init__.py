"""The cvxpygen back end, the C templates and the emitter."""

"""The line, the hypotheses, the QP and the float64 reference. No I/O."""

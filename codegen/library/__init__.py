"""The self-contained library that `faultfit generate` writes."""

"""What the library costs on the target, and what it may cost. See docs/budget.md."""

"""The channel y(t) = Σ gᵢ(t) · x(t − τᵢ) + n(t); docs/maths.md derives each part."""

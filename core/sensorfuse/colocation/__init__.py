"""Calibration under `auto`: sensors that stand beside a reference for a while, and what covariates do to them.

    pairs, lines   each sensor's gain, offset and effects, from a robust regression on the reference
    conversion     takes another unit and the effects out of the readings before they are fused
    mapping        from the fusion without the reference to what the reference would read, and how well

While the reference reports, it is fused like any sensor and sets the level. But that fusion leans on it, and cannot
show how the others will do alone. So they are also fused without it all along, and the reference grades this rehearsal.
`passes` has the compiled loops before and after the fusions, and `colocation` joins it all.
"""

"""Calibration under `auto`: sensors that stand beside a reference for a while, and what covariates do to them.

    pairs, lines   each sensor's gain, offset and effects, from a robust regression on the reference
    conversion     takes another unit and the effects out of the readings before they are fused
    mapping        from the other sensors to what the reference would read, and how well

The reference is a sensor of the filter, and sets the level. These regressions add what a filter cannot: any unit or
sign, a memory of the whole co-location, and weights that use errors which the sensors share.
`passes` has the compiled loops before and after the filter, and `colocation` joins it all.
"""

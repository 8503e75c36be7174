"""The empty spec, whose kind is `auto`: a quantity that every sensor reads. `docs/estimator.md` has the equations.

A row goes one way through `loop`:

    hear      hear                                          values, rhythm, and each reading's role
    step      step, dynamics, judge, weigh, reading         predict and update, under a jump and under none
    review    review, slow, settle, guests, lags            slow errors and lasting faults
    report    report, bounds, health, join                  the estimate, band, weights and statuses; new sensors
    learn     learn, noises, volatility, calibration, gauge every few rows

`state` lists the records, `memory` holds the arrays, and `estimator` and `engine` are what Python sees.
"""

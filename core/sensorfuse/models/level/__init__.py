"""The empty spec on the one filter: a quantity that every sensor reads. It is to replace `auto` and `hindsight`.

A row goes one way through `loop`:

    hear      hear                                  values, rhythm, and each reading's role
    step      dynamics, reading, judge, step        predict and update, under a jump and under none
    review    review, settle, guests, lags          slow errors and lasting faults
    report    report, health, join                  the estimate, band, weights and statuses; new sensors
    learn     learn, volatility, gauge              every few rows: variances, the signal's shape, the level's shares

`state` lists the records, `memory` holds the arrays, and `estimator` is what Python sees.
"""

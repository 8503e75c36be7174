"""The empty spec on the one filter: a quantity that every sensor reads. It is to replace `auto` and `hindsight`.

A row goes one way through `loop`:

    hear      hear                                          values, rhythm, and each reading's role
    step      step, dynamics, judge, weigh, reading         predict and update, under a jump and under none
    review    review, slow, settle, guests, lags            slow errors and lasting faults
    report    report, bounds, health, join                  the estimate, band, weights and statuses; new sensors
    learn     learn, noises, volatility, calibration, gauge every few rows

`state` lists the records, `memory` holds the arrays, and `estimator` is what Python sees.
"""

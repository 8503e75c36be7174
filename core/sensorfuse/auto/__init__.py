"""The `auto` model: no settings, any number of sensors and channels, irregular times, faults.

Each channel is fused by itself, under one model:

    reading(t) = offset + gain × lagged signal(t) + slow error(t) + white noise(t)     unless it is at fault or clipped
    signal(t)  = a walk, trend or oscillation, by turns calm and lively                and now and then a jump

The inner signal has a level and scale of its own. What is reported is what the sensors would read. A row goes one way:

    hear       hear                           values, rhythm, repeats and copies
    calibrate  calibrate                      each reading becomes a residual, a slope and a variance
    judge      sensors.verdict                which readings to believe
    fuse       fuse, signal                   the mixture of filters takes in their mean
    learn      review, noises, recalibrate,   faults in hindsight, noise, offset, gain and lag, and slow errors
               lags, blame
    report     votes, level, answer, health   the level, the band and the statuses

`step` joins them, and `newcomers` stands in until a sensor has shown enough. `state` and `channel` list the records,
each of which is written only by the file that declares it. Every stage is linear in the number of sensors.
"""

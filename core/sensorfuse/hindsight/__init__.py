"""A whole recording under `auto`.

recording   fuses it with an estimator that has already learned, and again without what `onsets` finds at fault
sweep       filters the readings, as that calibrated them, forwards and backwards
combine     joins the two predictions of each row with its readings, and judges those again
"""

"""A session's rows by time, each once and in its latest revision, at a cost that follows the question.

The log is the truth. Every so often `keeper` folds its new entries into leaves of rows on the store's shelf, under
volumes that summarise each leaf, under one `catalog`. `view` reads those and the short tail of the log. Rows are
copied as they were answered, never recomputed, and whatever is missing from the shelf is made again from the log.
The catalog also lists pages of `episodes`, which are kept in the same way.
"""

"""Tables of readings, as people's loggers and spreadsheets save them.

formats → decoding, dialect, delimited | jsonl | workbook | parquet    rows of text
gpx | known | header → sections, body, comments, labels (names, units) a plain table
layout → columns, time_columns, asides, stated                         what each column is for
scan → sieve, numbers, timing (dates), clock (zones), wallclock        series of numbers, put in the spool
naming → selection (matching, likeness, choices) | moving (axes)       sensors and channels
         covariates, references                                        and what stands beside them
recording → spool                                                      batches in rising time
"""

from collections.abc import Mapping

from sensorfuse import Spec
from sensorfuse.batch import Batch
from sensorfuse_app.inputs.files.options import QUERY_OPTIONS

__all__ = ["QUERY_OPTIONS", "batch_from_bytes"]


def batch_from_bytes(data: bytes, options: Mapping[str, str], spec: Spec, *, max_rows: int) -> Batch:
    """A whole file as one batch in rising time; or `BatchError`. `options` are those of `QUERY_OPTIONS`."""
    from sensorfuse_app.inputs.files.upload import read_upload  # a server that gets no files need not load the reader

    return read_upload(data, options, spec, max_rows).batch

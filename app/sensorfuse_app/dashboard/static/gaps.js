// Outages: stretches without rows, across which nothing is drawn.

const USUAL_STEPS = 10; // as many as make a sensor silent
const RARE = 1 / 50; // of the steps may be outages; more would be the rhythm, as of sensors that post in bursts

const sortedSteps = (time) => Float64Array.from(time.slice(1), (moment, row) => moment - time[row]).sort();

/** Undefined for a single row. */
export const medianStep = (time) => sortedSteps(time)[(time.length - 1) >> 1];

/** The longest step between rows that is no outage. `every` is the length of a bucket, if they are buckets. */
export function longestStep(time, every = 0) {
  const steps = sortedSteps(time);
  const usual = steps.at(-1 - Math.ceil(RARE * steps.length)) ?? 0;
  return USUAL_STEPS * Math.max(usual, every) || Infinity;
}

/** The runs of rows between outages, as `[first, stop]`. */
export function runsOf(time, longest) {
  const firsts = time.flatMap((moment, row) => (!row || moment - time[row - 1] > longest ? [row] : []));
  return firsts.map((first, n) => [first, firsts[n + 1] ?? time.length]);
}

/** The column with one more row in each outage, whose value is `filler(last row before it)`. */
export function broken(column, runs, filler = () => null) {
  if (runs.length < 2) return column;
  return runs.flatMap(([first, stop]) => [...(first ? [filler(first - 1)] : []), ...column.slice(first, stop)]);
}

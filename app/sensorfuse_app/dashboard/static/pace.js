// Waiting, and not doing too often what a fast stream asks for.

export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** So many items of an asynchronous iterator, or all. */
export async function first(items, most = Infinity) {
  const taken = [];
  for await (const item of items) if (taken.push(item) >= most) break;
  return taken;
}

/** A function that has `work` run soon: never twice at once, and always once more after the last call. */
export function paced(work, seconds) {
  let [wanted, running] = [false, false];
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await work();
        await sleep(seconds);
      }
    } finally {
      running = false;
    }
  };
}

/** Like `paced`, for drawing: not in a hidden tab, and for at most a quarter of the time. */
export function pacedDrawing(draw) {
  return paced(async () => {
    await new Promise(requestAnimationFrame);
    const started = performance.now();
    await draw(); // uPlot paints in a microtask
    await sleep((3 * (performance.now() - started)) / 1000);
  }, 0.05);
}

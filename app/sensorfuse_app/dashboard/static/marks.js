// Readings as dots, which get smaller as there are more.

const MANY_DOTS = 6000;

/** `total` counts every sensor's, and `ratio` is the context's units in a pixel of the page. */
export function dots(context, colour, points, total, ratio) {
  const radius = ratio * (total > MANY_DOTS ? 0.8 : total > 200 ? 1.5 : 2.5);
  Object.assign(context, { fillStyle: colour, globalAlpha: 0.65 });
  for (const [x, y] of points) {
    // Squares are many times faster, and at that size look the same.
    if (total > MANY_DOTS) context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    else {
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
    }
  }
  context.globalAlpha = 1;
}

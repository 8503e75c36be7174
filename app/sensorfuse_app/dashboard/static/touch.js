// Fingers on a plot: one reads the row under it for as long as it rests there, and two zoom and pan.

const LEAST_APART = 0.02; // of the plot's width

/** `shareAt(clientX)` is the share of the way across the plot, and `span()` the times at its edges. */
export function followTouches(host, { shareAt, span, onPoint, onZoom }) {
  let held, zoom; // the times under two fingers as they came down, and the span that keeps them there
  const timeAt = (share) => span()[0] + share * (span()[1] - span()[0]);
  const follow = (event) => {
    const shares = Array.from(event.touches, (touch) => shareAt(touch.clientX)).sort((a, b) => a - b);
    onPoint(shares.length === 1 ? timeAt(shares[0]) : undefined);
    if (shares.length !== 2) {
      if (zoom) onZoom(zoom);
      [held, zoom] = [];
    } else if (shares[1] - shares[0] < LEAST_APART) return;
    else if (!held) held = shares.map(timeAt);
    else {
      const length = (held[1] - held[0]) / (shares[1] - shares[0]);
      zoom = [held[0] - shares[0] * length, held[0] + (1 - shares[0]) * length];
      onZoom(zoom, { passing: true });
    }
  };
  for (const type of ["touchstart", "touchmove", "touchend", "touchcancel"]) {
    const listener = (event) => {
      // After a tap the browser would pretend that a mouse had come to stay.
      if (event.cancelable && (type === "touchend" || event.touches.length === 2)) event.preventDefault();
      follow(event);
    };
    host.addEventListener(type, listener, { passive: false });
  }
}

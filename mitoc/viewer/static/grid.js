// Between the scene's grid, in which a point is [row, col], and degrees.

const E2 = 6.69437999014132e-3;
const DEGREE = Math.PI / 180;

const times = (matrix, vector) => matrix.map((row) => row.reduce((sum, term, at) => sum + term * vector[at], 0));
const wrap = (lon) => lon - 360 * Math.round(lon / 360);

export const pair = (point) => (Array.isArray(point) ? point : [point.lat, point.lng]);

export function toGround(grid, point) {
  const [a, b, c] = times(grid.forward, [...pair(point), 1]);
  if (grid.meridian !== null) return [a / c, wrap(b / c + grid.meridian)];
  return [Math.atan2(c, (1 - E2) * Math.hypot(a, b)) / DEGREE, Math.atan2(b, a) / DEGREE];
}

// Null for a place on the far side of the Earth.
export function toMap(grid, [lat, lon]) {
  const [phi, lambda] = [lat * DEGREE, lon * DEGREE];
  const ray = [Math.cos(phi) * Math.cos(lambda), Math.cos(phi) * Math.sin(lambda), (1 - E2) * Math.sin(phi)];
  const [row, col, depth] = times(grid.inverse, grid.meridian === null ? ray : [lat, wrap(lon - grid.meridian), 1]);
  return depth > 0 ? [row / depth, col / depth] : null;
}

export function boxOf(bounds) {
  return [bounds.getSouth(), bounds.getWest(), bounds.getNorth(), bounds.getEast()];
}

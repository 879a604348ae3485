// Where the members go: distances on the page follow the numbers of hops between them, so that a ring comes out
// round and two paths as a diamond. Nothing is random, so a network always looks the same.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {Point & {id: string, hops: Map<string, number>}} Place */

/** A link to a host is drawn this much shorter. */
const HOST_LINK = 0.72;
/** How much wider than its true shape a network may be drawn. */
const MOST_STRETCH = 1.6;
/** The longest that a link is drawn, before that stretch. */
const LONGEST_LINK = 230;

/**
 * @param {import("./picture").Picture} picture
 * @returns {Place[]}
 */
function measure({ members, links }) {
  const hosts = new Set(members.filter((member) => member.kind === "host").map((member) => member.id));
  /** @type {Map<string, string[]>} */
  const neighbours = new Map(members.map(({ id }) => [id, []]));
  for (const [a, b] of links.map((link) => link.ends)) {
    neighbours.get(a.member)?.push(b.member);
    neighbours.get(b.member)?.push(a.member);
  }
  return members.map(({ id }) => {
    const hops = new Map([[id, 0]]);
    // A map is walked in the order of insertion, which makes it the search's queue too.
    for (const [near, far] of hops) {
      for (const next of neighbours.get(near) ?? []) {
        if (!hops.has(next)) hops.set(next, far + (hosts.has(near) || hosts.has(next) ? HOST_LINK : 1));
      }
    }
    return { id, hops, x: 0, y: 0 };
  });
}

/** @type {(a: Place, b: Place) => number} */
const apart = (a, b) => a.hops.get(b.id) ?? Math.sqrt(a.hops.size + b.hops.size) + 1;

/**
 * Classical scaling: each axis is a leading eigenvector of the centred squared distances.
 * @param {Place[]} places
 */
function spread(places) {
  const squares = places.map((a) => places.map((b) => apart(a, b) ** 2));
  /** @type {(a: number[], b: number[]) => number} */
  const dot = (a, b) => a.reduce((sum, value, at) => sum + value * (b[at] ?? 0), 0);
  /** @type {(vector: number[], unit: number[]) => number[]} */
  const without = (vector, unit) => {
    const share = dot(vector, unit);
    return vector.map((value, at) => value - share * (unit[at] ?? 0));
  };
  const taken = [places.map(() => places.length ** -0.5)];
  // Hops aren't Euclidean, so some eigenvalues are negative. This keeps those from leading.
  const shift = Math.max(...squares.map((row) => Math.max(...row)));
  for (const axis of /** @type {const} */ (["x", "y"])) {
    let vector = places.map((_, at) => Math.sin((at + 1) * (taken.length + 1.3)));
    let size = 1;
    for (let round = 0; round < 100; round++) {
      const last = taken.reduce(without, vector);
      vector = taken.reduce(
        without,
        squares.map((row, at) => shift * (last[at] ?? 0) - dot(row, last) / 2),
      );
      size = Math.sqrt(dot(vector, vector)) || 1;
      vector = vector.map((value) => value / size);
    }
    taken.push(vector);
    places.forEach((place, at) => {
      // The last term separates members with equal distances, such as two hosts of one node.
      place[axis] = (vector[at] ?? 0) * Math.sqrt(Math.abs(size - shift)) + Math.sin(at * taken.length) / 100;
    });
  }
}

/**
 * Stress majorization: each place moves to where the others, and the near ones most, would have it.
 * @param {Place[]} places
 */
function relax(places) {
  for (let round = 0; round < Math.min(300, 2e6 / places.length ** 2); round++) {
    for (const place of places) {
      let [x, y, weights] = [0, 0, 0];
      for (const other of places) {
        if (other === place) continue;
        const [wanted, dx, dy] = [apart(place, other), place.x - other.x, place.y - other.y];
        const [weight, scale] = [wanted ** -2, wanted / (Math.hypot(dx, dy) || 1)];
        x += weight * (other.x + dx * scale);
        y += weight * (other.y + dy * scale);
        weights += weight;
      }
      if (weights > 0) Object.assign(place, { x: x / weights, y: y / weights });
    }
  }
}

/**
 * Turns the network so that it runs from `left` to the one of `nodes` that is farthest from it, or nearly so if many
 * links then lie level or upright. The first listed of the others goes on top.
 * @param {Place[]} places
 * @param {Place[]} nodes
 * @param {Place} left
 */
function turn(places, nodes, left) {
  /** @type {(a: Point, b: Point) => number} */
  const bearing = (a, b) => Math.atan2(b.y - a.y, b.x - a.x);
  const right = nodes.reduce((far, place) => (apart(left, place) > apart(left, far) ? place : far), left);
  const links = places.flatMap((a) => places.filter((b) => a !== b && apart(a, b) <= 1).map((b) => bearing(a, b)));
  /** @param {number} angle */
  const squareness = (angle) => links.reduce((sum, link) => sum + Math.cos(2 * (link - angle)) ** 32, 0);
  const angles = Array.from({ length: 113 }, (_, step) => bearing(left, right) + ((step - 56) * Math.PI) / 360);
  const squarest = angles.reduce((best, next) => (squareness(next) > squareness(best) ? next : best));
  const angle = squareness(squarest) > links.length / 3 ? squarest : bearing(left, right);
  const origin = { ...left };
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const place of places) {
    const [x, y] = [place.x - origin.x, place.y - origin.y];
    Object.assign(place, { x: x * cos + y * sin, y: y * cos - x * sin });
  }
  if ((nodes.find((place) => Math.abs(place.y) > 0.4)?.y ?? 0) > 0) for (const place of places) place.y *= -1;
}

/**
 * Each member's point, in a box of this size whose middle is the origin.
 * @param {import("./picture").Picture} picture
 * @param {number} width
 * @param {number} height
 * @returns {Map<string, Point>}
 */
export function layOut(picture, width, height) {
  const places = measure(picture);
  const nodes = places.filter((_, at) => picture.members[at]?.kind !== "host");
  const host = places.find((place) => !nodes.includes(place));
  const left = nodes.find((node) => host && apart(host, node) < 1) ?? nodes[0];
  if (!left) return new Map();
  spread(places);
  relax(places);
  turn(places, nodes, left);
  /** @param {number[]} values */
  const extent = (values) => {
    const [least, most] = [Math.min(...values), Math.max(...values)];
    return { middle: (least + most) / 2, size: Math.max(most - least, 1e-6) };
  };
  const [across, down] = [extent(places.map(({ x }) => x)), extent(places.map(({ y }) => y))];
  const scale = Math.min(width / across.size, height / down.size, LONGEST_LINK);
  const wide = Math.min(width / across.size, scale * MOST_STRETCH);
  return new Map(places.map(({ id, x, y }) => [id, { x: (x - across.middle) * wide, y: (y - down.middle) * scale }]));
}

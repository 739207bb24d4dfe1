// A right hand of rounded bones, seen from the palm's side and a little turned.
// Coordinates: x runs towards the thumb, y towards the fingertips, and z out of the palm.

const SVG = "http://www.w3.org/2000/svg";
const VIEW_DEGREES = -24;
const EASING_SECONDS = { prompt: 0.16, live: 0.04 };
const FINGERS = {
  index: { base: [27, 88, 0], bones: [42, 25, 20], width: 17, fan: 1 },
  middle: { base: [8, 92, 0], bones: [46, 28, 21], width: 17, fan: 0.15 },
  ring: { base: [-10, 87, 0], bones: [43, 26, 20], width: 16, fan: -0.7 },
  little: { base: [-27, 78, 0], bones: [34, 20, 18], width: 14.5, fan: -1.6 },
};

function turned(point, axis, degrees) {
  const [a, b] = { x: [1, 2], y: [2, 0], z: [0, 1] }[axis];
  const [cos, sin] = [Math.cos, Math.sin].map((f) => f((degrees * Math.PI) / 180));
  const result = [...point];
  result[a] = cos * point[a] - sin * point[b];
  result[b] = sin * point[a] + cos * point[b];
  return result;
}

const added = (a, b) => a.map((value, i) => value + b[i]);

// Degrees at a joint, from its share: -1 is straightened, 0 relaxed and 1 bent.
const bend = (share = 0, [straight, relaxed, bent]) =>
  relaxed + share * (share > 0 ? bent - relaxed : relaxed - straight);

function chain(base, bones, bends, place) {
  const points = [base];
  let total = 0;
  bones.forEach((length, i) => {
    total += bends[i];
    points.push(added(points.at(-1), place(turned([0, length, 0], "x", total))));
  });
  return points;
}

// How far a digit is from rest, from 0 to 1. It is tinted by that much, so that it stands out.
function effortOf(pose, digit) {
  const shares = Object.entries(pose).map(([part, share]) => part.startsWith(digit) * Math.abs(share));
  return Math.min(1, Math.max(0, ...shares));
}

function digits(pose) {
  const all = Object.entries(FINGERS).map(([name, { base, bones, width, fan }]) => {
    const middle = bend(pose[`${name}_pip`], [-3, 22, 88]);
    const bends = [bend(pose[`${name}_mcp`], [-22, 16, 72]), middle, 0.55 * middle];
    // A lifted finger moves aside, or the others would hide it.
    const lifted = Math.max(0, -(pose[`${name}_mcp`] ?? 0)) * (fan < 0 ? 11 : 2);
    const spread = -fan * (4 + 5 * (pose.spread ?? 0) + lifted);
    const points = chain(base, bones, bends, (p) => turned(p, "z", spread));
    return { width, points, effort: effortOf(pose, name) };
  });
  const across = pose.thumb_across ?? 0;
  const bends = [0, bend(pose.thumb_mcp, [-16, 12, 55]), bend(pose.thumb_ip, [-22, 12, 68])];
  const out = 42 + 22 * (pose.thumb_spread ?? 0);
  const place = (p) => turned(turned(turned(p, "y", -75), "z", -out), "y", -8 - 70 * across);
  const points = chain([22, 16, 5], [40, 30, 25], bends, place);
  return [...all, { width: 19, points, effort: effortOf(pose, "thumb") }];
}

function shapes(pose) {
  // A bent wrist shows best from the side.
  const view = VIEW_DEGREES - 70 * (pose.wrist_turn ?? 0) - 40 * Math.abs(pose.wrist_bend ?? 0);
  const inView = (p) => turned(p, "y", view);
  const atWrist = (p) =>
    inView(turned(turned(p, "z", -26 * (pose.wrist_tilt ?? 0)), "x", 55 * (pose.wrist_bend ?? 0)));
  const knuckles = Object.values(FINGERS).map((finger) => finger.base);
  const palm = [[17, 0, 0], [31, 40, 0], ...knuckles, [-28, 35, 0], [-17, 0, 0]].map(atWrist);
  const arm = [[15, 0, 0], [18, -70, 0], [-18, -70, 0], [-15, 0, 0]].map(inView);
  const depth = (points) => points.reduce((sum, p) => sum + p[2], 0) / points.length;
  const body = { outlines: [arm, palm].map((points) => ({ points, width: 22 })), depth: depth(palm) };
  const parts = digits(pose).map(({ points, width, effort }) => {
    const placed = points.map(atWrist);
    return { lines: [{ points: placed, width }], effort, depth: depth(placed.slice(1)) };
  });
  return [body, ...parts].sort((a, b) => a.depth - b.depth);
}

function stroke(points, width, colour, { closed = false, cap = "round" } = {}) {
  const path = document.createElementNS(SVG, "path");
  const d = `M${points.map(([x, y]) => `${x.toFixed(1)} ${(-y).toFixed(1)}`).join("L")}`;
  const attributes = {
    d: closed ? `${d}Z` : d,
    fill: closed ? colour : "none",
    stroke: colour,
    "stroke-width": width,
    "stroke-linecap": cap,
    "stroke-linejoin": "round",
  };
  for (const [name, value] of Object.entries(attributes)) path.setAttribute(name, value);
  return path;
}

function paths({ outlines, lines, depth, effort = 0 }) {
  const plain = `hsl(208 45% ${Math.max(62, Math.min(82, 73 + depth / 8)).toFixed(0)}%)`;
  const skin = `color-mix(in srgb, ${plain}, #f5a742 ${(90 * effort ** 2).toFixed(0)}%)`;
  const edge = "hsl(210 45% 27%)";
  if (outlines) {
    const layer = (extra, colour) =>
      outlines.map(({ points, width }) => stroke(points, width + extra, colour, { closed: true }));
    return [...layer(3, edge), ...layer(0, skin)];
  }
  // The edge is left open at the knuckle, so that a digit grows out of the palm.
  const [{ points, width }] = lines;
  const start = points[0].map((value, i) => 0.8 * value + 0.2 * points[1][i]);
  return [
    stroke([start, ...points.slice(1)], width + 3, edge, { cap: "butt" }),
    stroke(points.slice(-2), width + 3, edge),
    stroke(points, width, skin),
  ];
}

export class Hand {
  #pose = {};
  #aim = {};
  #drawnAt = 0;

  // `pace` is "prompt", "live", or left out for a hand that changes at once.
  constructor(svg, pace) {
    svg.setAttribute("viewBox", "-140 -208 280 248");
    this.svg = svg;
    this.group = svg.appendChild(document.createElementNS(SVG, "g"));
    this.seconds = EASING_SECONDS[pace] ?? 0;
    this.#draw();
  }

  moveTo(pose) {
    this.#aim = pose ?? {};
    requestAnimationFrame((now) => this.#step(now));
  }

  #step(now) {
    const elapsed = Math.min(0.1, (now - this.#drawnAt) / 1000);
    if (elapsed <= 0 || !this.svg.getClientRects().length) return;
    const share = this.seconds ? 1 - Math.exp(-elapsed / this.seconds) : 1;
    let distance = 0;
    for (const part of Object.keys({ ...this.#pose, ...this.#aim })) {
      const left = (this.#aim[part] ?? 0) - (this.#pose[part] ?? 0);
      this.#pose[part] = (this.#pose[part] ?? 0) + share * left;
      distance = Math.max(distance, Math.abs(left));
    }
    this.#drawnAt = now;
    if (distance > 0.002) this.#draw();
  }

  #draw() {
    this.group.replaceChildren(...shapes(this.#pose).flatMap(paths));
  }
}

// The robot in three dimensions. It stays in the middle, and the floor moves under it.

const TILE = 0.1; // m
const SEGMENTS = 24; // around a wheel
const TRAIL = 600; // points of the path that are kept
const BOX_FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]];
const BOX_EDGES = [0, 1, 3, 2, 0, 4, 5, 7, 6, 4, null, 1, 5, null, 3, 7, null, 2, 6];
const GAP = [null, null, null];

const columns = (points) => Object.fromEntries([..."xyz"].map((axis, n) => [axis, points.map((p) => p[n])]));
const ring = (count) => Array.from({ length: count }, (_, n) => (2 * Math.PI * n) / count);

class Mesh {
  points = [];
  faces = { i: [], j: [], k: [], facecolor: [] };

  polygon(corners, colour) {
    const first = this.points.length;
    this.points.push(...corners);
    for (let n = 2; n < corners.length; n++) {
      this.faces.i.push(first);
      this.faces.j.push(first + n - 1);
      this.faces.k.push(first + n);
      this.faces.facecolor.push(colour);
    }
  }

  trace(name, lighting) {
    return { type: "mesh3d", name, ...columns(this.points), ...this.faces, flatshading: true, lighting, hoverinfo: "skip" };
  }
}

function line(name, points, color, width) {
  return { type: "scatter3d", mode: "lines", name, ...columns(points), line: { color, width }, hoverinfo: "skip" };
}

// Return the map from a frame on the axle (x forward, z up), pitched and turned, to the picture.
function frame(body, pitch, yaw, [dx, dy] = [0, 0]) {
  const [cp, sp, cy, sy] = [Math.cos(pitch), Math.sin(pitch), Math.cos(yaw), Math.sin(yaw)];
  return ([x, y, z]) => {
    const forward = x * cp + z * sp;
    return [dx + forward * cy - y * sy, dy + forward * sy + y * cy, body.radius + z * cp - x * sp];
  };
}

function corners(body, margin) {
  const [x, y, z] = body.box.map((side) => side / 2 + margin);
  return [-x, x].flatMap((a) => [-y, y].flatMap((b) => [-z, z].map((c) => [a, b, body.centre + c])));
}

function robot(body, now) {
  const mesh = new Mesh();
  const box = corners(body, 0).map(frame(body, now.pitch + body.lean, now.yaw));
  BOX_FACES.forEach((face, n) => mesh.polygon(face.map((c) => box[c]), n === 1 ? "#56b4e9" : "#0072b2"));
  for (const side of [1, -1]) {
    const place = frame(body, (now.position - (side * now.yaw * body.track) / 2) / body.radius, now.yaw);
    const at = (angle, share, face) => place([
      share * body.radius * Math.sin(angle), (side * body.track + face * body.tyre) / 2, share * body.radius * Math.cos(angle),
    ]);
    ring(SEGMENTS).forEach((a, n) => {
      const b = a + (2 * Math.PI) / SEGMENTS;
      mesh.polygon([at(a, 1, 1), at(b, 1, 1), at(b, 1, -1), at(a, 1, -1)], "#2b333c");
      for (const face of [1, -1]) {
        mesh.polygon([at(a, 1, face), at(b, 1, face), at(b, 0.78, face), at(a, 0.78, face)], "#39434e");
        mesh.polygon([at(a, 0.78, face), at(b, 0.78, face), at(0, 0, face)], n % 4 ? "#e6ebf0" : "#667585");
      }
    });
  }
  return mesh.trace("robot", { ambient: 0.75, diffuse: 0.5, specular: 0, facenormalsepsilon: 0 });
}

// The reference is the body's outline and an arrow on the floor, ahead of the robot by the error.
function reference(body, now, lift) {
  if (now.reference_position === null) return [];
  const ahead = now.reference_position - now.position;
  const shift = [ahead * Math.cos(now.yaw), ahead * Math.sin(now.yaw)];
  const box = corners(body, lift).map(frame(body, now.reference_pitch + body.lean, now.reference_yaw, shift));
  const flat = frame(body, 0, now.reference_yaw, shift);
  const arrow = [[0, 0], [2.4, 0], [2, 0.3], [2.4, 0], [2, -0.3]].map(
    ([x, y]) => flat([x * body.radius, y * body.radius, 2 * lift - body.radius]),
  );
  return [...BOX_EDGES.map((c) => (c === null ? GAP : box[c])), GAP, ...arrow];
}

function floor(body, now, reach, lift) {
  const mesh = new Mesh();
  mesh.polygon(ring(48).map((a) => [reach * Math.cos(a), reach * Math.sin(a), -lift]), "#eef2f6");
  const flat = frame(body, 0, now.yaw);
  const shadow = ring(24).map((a) => [body.radius * Math.cos(a), 0.7 * body.track * Math.sin(a), -body.radius]);
  mesh.polygon(shadow.map(flat), "#d9e0e8");
  return mesh.trace("floor", { ambient: 1, diffuse: 0, specular: 0 });
}

function tiles(now, reach, lift) {
  const points = [];
  [now.x, now.y].forEach((place, axis) => {
    for (let at = Math.ceil((place - reach) / TILE) * TILE - place; at < reach; at += TILE) {
      const half = Math.sqrt(Math.max(0, reach ** 2 - at ** 2));
      points.push(...[-half, half].map((end) => (axis ? [end, at, lift] : [at, end, lift])), GAP);
    }
  });
  return points;
}

export class Scene {
  #path = [];
  #camera = { eye: { x: 0.42, y: -0.72, z: 0.26 }, center: { x: 0, y: 0, z: -0.06 }, up: { x: 0, y: 0, z: 1 } };
  #listening = false;

  constructor(element) {
    this.element = element;
    this.drawable = Boolean(document.createElement("canvas").getContext("webgl"));
    if (!this.drawable) element.textContent = "The robot cannot be drawn, as WebGL is off in this browser.";
  }

  restart() {
    this.#path = [];
  }

  add(sample) {
    const last = this.#path.at(-1);
    if (last && Math.hypot(sample.x - last[0], sample.y - last[1]) < TILE / 10) return;
    if (this.#path.push([sample.x, sample.y]) > TRAIL) this.#path.shift();
  }

  async draw(body, now) {
    if (!this.drawable) return;
    const height = body.radius + body.centre + body.box[2] / 2;
    const reach = 2 * Math.max(height, body.track);
    const lift = reach / 400; // keeps surfaces apart
    const path = [...this.#path, [now.x, now.y]]
      .map(([x, y]) => [x - now.x, y - now.y, 2 * lift])
      .map((point) => (Math.hypot(...point) < reach ? point : GAP));
    const axis = (low, high) => ({ visible: false, range: [low * reach, high * reach] });
    await Plotly.react(this.element, [
      floor(body, now, reach, lift),
      line("tiles", tiles(now, reach, lift), "#bcc8d4", 2),
      line("path", path, "#0072b2", 3),
      line("reference", reference(body, now, 2 * lift), "#e69f00", 4),
      robot(body, now),
    ], {
      width: this.element.clientWidth,
      height: this.element.clientHeight,
      margin: { l: 0, r: 0, t: 0, b: 0 },
      showlegend: false,
      scene: {
        xaxis: axis(-1, 1), yaxis: axis(-1, 1), zaxis: axis(-0.25, 0.75),
        aspectmode: "manual", aspectratio: { x: 1.2, y: 1.2, z: 0.6 },
        camera: this.#camera, dragmode: "turntable", hovermode: false,
      },
    }, { displayModeBar: false, scrollZoom: true, plotGlPixelRatio: Math.min(2, Math.max(1, devicePixelRatio)) });
    if (this.#listening) return;
    this.#listening = true;
    // Each drawing sets the camera anew, which would otherwise undo a drag that is under way.
    for (const moved of ["plotly_relayouting", "plotly_relayout"]) {
      this.element.on(moved, (change) => (this.#camera = change["scene.camera"] ?? this.#camera));
    }
  }
}

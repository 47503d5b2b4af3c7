// The strip charts, and the slices of the regions.

const [BLUE, ORANGE, GREEN, RED, INK] = ["#0072b2", "#e69f00", "#009e73", "#c0392b", "#1c2733"];
const KINDS = [[0, 0, 0, 0], [196, 224, 244, 255], [143, 214, 189, 255]]; // outside, certified, safe
const DEGREES = 180 / Math.PI;
const CONFIG = { staticPlot: true };
const FONT = { family: "system-ui, Helvetica, Arial, sans-serif", size: 11, color: INK };

// Each strip has a title, a factor from SI units, the least span of its axis, and its lines.
const STRIPS = [
  ["position (m)", 1, 0.02, { reference_position: ORANGE, position: BLUE }],
  ["pitch (°)", DEGREES, 2, { reference_pitch: ORANGE, pitch: BLUE }],
  ["voltage (V)", 1, 2, { right: GREEN, left: BLUE }],
];
const STATES = [
  ["position error (m)", 1], ["velocity error (m/s)", 1], ["pitch error (°)", DEGREES], ["pitch rate error (°/s)", DEGREES],
];

function base(element) {
  return { width: element.clientWidth, height: element.clientHeight, font: FONT, showlegend: false };
}

function axis(text, range, more) {
  return { title: { text, standoff: 4 }, range, gridcolor: "#e6ebf0", zeroline: false, nticks: 6, ...more };
}

function span(values, least) {
  const known = values.filter((value) => value !== null);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const half = 0.55 * Math.max(high - low, least);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

export function drawStrips(element, samples, seconds) {
  const x = samples.map((sample) => sample.time);
  const end = Math.max(seconds, x.at(-1) ?? 0);
  const layout = {
    ...base(element), margin: { l: 66, r: 8, t: 4, b: 34 },
    xaxis: axis("time (s)", [end - seconds, end], { anchor: `y${STRIPS.length}` }),
  };
  const traces = STRIPS.flatMap(([title, factor, least, lines], row) => {
    const suffix = row ? row + 1 : "";
    const drawn = Object.entries(lines).map(([name, color]) => ({
      name, x, y: samples.map((sample) => (sample[name] === null ? null : factor * sample[name])),
      yaxis: `y${suffix}`, mode: "lines", line: { color, width: color === ORANGE ? 2.5 : 1.2 },
    }));
    const domain = [1 - (row + 1) / STRIPS.length, 1 - row / STRIPS.length - 0.04];
    layout[`yaxis${suffix}`] = axis(title, span(drawn.flatMap((trace) => trace.y), least), { domain, nticks: 5 });
    return drawn;
  });
  return Plotly.react(element, traces, layout, CONFIG);
}

// Return a picture of a grid, which comes as runs of cells from its lowest row up.
function picture(runs, cells) {
  const image = new ImageData(cells, cells);
  let cell = 0;
  for (const [kind, count] of runs) {
    for (const end = cell + count; cell < end; cell++) {
      image.data.set(KINDS[kind], 4 * ((cells - 1 - Math.floor(cell / cells)) * cells + (cell % cells)));
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: cells, height: cells });
  canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  return canvas.toDataURL();
}

export function drawSlices(element, region) {
  const layout = { ...base(element), margin: { l: 48, r: 8, t: 6, b: 36 }, images: [], shapes: [] };
  const gap = 32 / Math.max(200, element.clientWidth - 56); // half the room for the second axis
  const traces = region.grids.map((runs, plane) => {
    const [xref, yref] = plane ? ["x2", "y2"] : ["x", "y"];
    const [x, y] = [2 * plane, 2 * plane + 1].map((n) => {
      const [title, factor] = STATES[n];
      const [limit, reach] = [factor * region.limits[n], factor * region.limits[n] * region.reach];
      // A state beyond the picture is drawn at its edge.
      const at = region.state ? [Math.max(-reach, Math.min(reach, factor * region.state[n]))] : [];
      return { title, limit, reach, at };
    });
    const [suffix, look] = [plane ? 2 : "", { showgrid: false, showline: true, mirror: true, linecolor: "#ccd5de" }];
    const domain = plane ? [0.5 + gap, 1] : [0, 0.5 - gap];
    layout[`xaxis${suffix}`] = axis(x.title, [-x.reach, x.reach], { ...look, anchor: yref, domain, nticks: 4 });
    layout[`yaxis${suffix}`] = axis(y.title, [-y.reach, y.reach], { ...look, anchor: xref });
    layout.images.push({
      source: picture(runs, region.cells), xref, yref, layer: "below", sizing: "stretch",
      x: -x.reach, y: y.reach, sizex: 2 * x.reach, sizey: 2 * y.reach,
    });
    layout.shapes.push({
      type: "rect", xref, yref, x0: -x.limit, x1: x.limit, y0: -y.limit, y1: y.limit,
      line: { color: RED, width: 1, dash: "dash" },
    });
    const marker = { size: 11, color: region.kind ? INK : RED, line: { color: "white", width: 2 } };
    return { x: x.at, y: y.at, xaxis: xref, yaxis: yref, mode: "markers", marker, cliponaxis: false };
  });
  return Plotly.react(element, traces, layout, CONFIG);
}

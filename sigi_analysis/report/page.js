"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

async function drawPlots() {
  for (const element of document.querySelectorAll(".plot")) {
    const figure = data.figures[element.id];
    const config = { responsive: true, displaylogo: false, scrollZoom: false, showSendToCloud: false };
    await Plotly.newPlot(element, figure.data, figure.layout, config);
    await new Promise((resume) => setTimeout(resume)); // let the page show between plots
  }
  document.body.dataset.drawn = "yes";
}

for (const button of document.querySelectorAll("[data-save]")) {
  const { save, format } = button.dataset;
  const scale = format === "png" ? 2 : 1;
  button.onclick = () => Plotly.downloadImage(save, { format, scale, filename: save });
}
for (const button of document.querySelectorAll("[data-text]")) {
  const name = button.dataset.text;
  const href = URL.createObjectURL(new Blob([data.texts[name]], { type: "text/plain" }));
  button.onclick = () => Object.assign(document.createElement("a"), { href, download: name }).click();
}

function drawRobot(canvas, run, time) {
  const pen = canvas.getContext("2d");
  const frame = Math.min(run.position.length - 1, Math.floor(time / run.step));
  const [x, pitch, target] = [run.position[frame], run.pitch[frame], run.target[frame]];
  const radius = run.radius;
  const scale = 75 / radius; // pixels per metre
  const reach = canvas.width / 2 / scale - 3 * radius;
  const [low, high] = [Math.min(...run.position), Math.max(...run.position)];
  const middle = Math.min(x + reach, Math.max(x - reach, (low + high) / 2)); // follow a long drive
  const across = (position) => canvas.width / 2 + (position - middle) * scale;
  const floor = canvas.height - 80;
  const paint = (colour, trace) => {
    pen.fillStyle = colour;
    pen.beginPath();
    trace();
    pen.fill();
  };
  pen.reset();
  pen.font = "26px system-ui, Helvetica, Arial, sans-serif";
  paint("#eef5fa", () => pen.rect(across(target - run.limit), 60, 2 * run.limit * scale, floor - 60));
  paint("#aab6c2", () => pen.rect(0, floor, canvas.width, 3));
  pen.textAlign = "center";
  const spacing = 10 ** Math.ceil(Math.log10(2 * radius));
  for (let mark = Math.floor((middle - 2 * reach) / spacing); mark * spacing < middle + 2 * reach; mark++) {
    paint("#5a6978", () => pen.rect(across(mark * spacing) - 1, floor, 2, 14));
    pen.fillText(`${+(mark * spacing).toPrecision(6)} m`, across(mark * spacing), floor + 66);
  }
  paint("#1c2733", () => {
    for (const [dx, dy] of [[0, 4], [-16, 32], [16, 32]]) pen.lineTo(across(target) + dx, floor + dy);
  });
  pen.textAlign = "left";
  const degrees = ((pitch * 180) / Math.PI).toFixed(1);
  const place = run.inside ? `   ${run.inside[frame] ? "inside" : "outside"} the certified region` : "";
  pen.fillText(`${time.toFixed(1)} s   pitch ${degrees}°${place}`, 0, 30);

  pen.translate(across(x), floor - 75);
  pen.save();
  pen.rotate(pitch);
  paint(run.colour, () => pen.roundRect(-38, -230, 76, 275, 14));
  paint("#ffffff88", () => pen.roundRect(-24, -212, 48, 90, 6));
  pen.restore();
  pen.rotate(x / radius);
  paint("#1c2733", () => pen.arc(0, 0, 75, 0, 2 * Math.PI));
  paint("#e6ebf0", () => pen.arc(0, 0, 62, 0, 2 * Math.PI));
  for (let spoke = 0; spoke < 5; spoke++) {
    pen.rotate((2 * Math.PI) / 5);
    paint("#5a6978", () => pen.roundRect(-5, -5, 68, 10, 5));
  }
}

function animate() {
  const [canvas, choice, clock, play] = ["robot", "run", "clock", "play"].map((id) =>
    document.getElementById(id),
  );
  const run = () => data.animations[choice.selectedIndex];
  const draw = () => drawRobot(canvas, run(), clock.valueAsNumber);
  let request = null;
  let before = null;
  const advance = (now) => {
    clock.value = (clock.valueAsNumber + (now - (before ?? now)) / 1000) % clock.max;
    before = now;
    draw();
    request = requestAnimationFrame(advance);
  };
  play.onclick = () => {
    cancelAnimationFrame(request);
    request = request ? null : requestAnimationFrame(advance);
    before = null;
    play.textContent = request ? "Pause" : "Play";
  };
  clock.oninput = draw;
  choice.onchange = () => {
    clock.max = run().position.length * run().step;
    draw();
  };
  choice.onchange();
}

if (data.animations.length) animate();
drawPlots();

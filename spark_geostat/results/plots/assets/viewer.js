"use strict";
// A 2D map and a 3D view are both orthographic projections of the unit box, so a slice of cells
// is one image under an affine transform, and inverting that transform finds the cell on hover.

const MISSING = 65535, WIDTH = 940, HEIGHT = 620;

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function labelled(parent, text, tag, properties) {
  return add(add(parent, "label", { textContent: text + " " }), tag, properties);
}

function choice(parent, text, names, className) {
  const select = labelled(parent, text, "select", { className });
  names.forEach((name, value) => add(select, "option", { textContent: name, value }));
  return select;
}

const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

class Viewer {
  constructor(root) {
    const field = (this.field = JSON.parse(root.dataset.field));
    this.dims = field.axes.length;
    this.solid = this.dims === 3;
    for (const layer of field.layers) layer.values = unpack(layer.values, Uint16Array);
    this.samples = this.inBox(field.samples).filter((p) => p.every((c) => c >= 0 && c <= 1));
    this.points = field.points && this.inBox(field.points);
    const [east, north] = [field.size[0] * field.squeeze, field.size[1]];
    const longest = Math.max(east, north);
    this.stretch = [east / longest, north / longest, 0.6];
    this.build(root);
    this.listen();
    this.reset();
  }

  inBox(text) {
    const flat = unpack(text, Float32Array);
    return Array.from({ length: flat.length / this.dims }, (_, i) =>
      [0, 1, 2].map((a) => (a < this.dims ? flat[i * this.dims + a] / this.field.size[a] : 0)));
  }

  build(root) {
    const { field } = this, controls = add(root, "div", { className: "controls" });
    this.layerChoice = choice(controls, "Layer", field.layers.map((each) => each.name), "layer");
    if (this.solid && field.counts) {
      this.axisChoice = choice(controls, "Slice across", field.axes, "axis");
      this.axisChoice.value = 1;
      this.slider = labelled(controls, "at", "input", { type: "range", min: 0, max: 1000, value: 500 });
    }
    this.showSamples = labelled(controls, "Samples", "input", { type: "checkbox", checked: true });
    add(controls, "button", { textContent: "Reset view", onclick: () => this.reset() });
    controls.oninput = () => this.refresh();
    this.canvas = add(root, "canvas", { width: WIDTH, height: HEIGHT });
    this.legend = add(root, "div", { className: "legend" });
    this.readout = add(root, "div", { className: "readout" });
    const thinned = field.shown < field.total
      ? ` ${field.shown.toLocaleString("en")} of ${field.total.toLocaleString("en")} targets are shown.` : "";
    const drag = this.solid ? "rotate (with Shift, to move); heights are not to scale" : "move";
    add(root, "div", { className: "hint", textContent: `Scroll to zoom, hover for values, drag to ${drag}.${thinned}` });
  }

  listen() {
    const { canvas } = this;
    const position = (event) => [event.offsetX, event.offsetY].map((c) => (c * WIDTH) / canvas.clientWidth);
    let last = null;
    canvas.onpointerdown = (event) => { last = position(event); canvas.setPointerCapture(event.pointerId); };
    canvas.onpointerup = () => { last = null; };
    canvas.onpointermove = (event) => {
      const now = position(event);
      if (!last) return this.hover(now);
      const [dx, dy] = [now[0] - last[0], now[1] - last[1]];
      if (this.solid && !event.shiftKey) {
        this.turn += dx / 150;
        this.tilt = Math.min(Math.max(this.tilt + dy / 150, -Math.PI / 2), Math.PI / 2);
      } else {
        this.centre = [this.centre[0] + dx, this.centre[1] + dy];
      }
      last = now;
      return this.draw();
    };
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const at = position(event), factor = Math.exp(-event.deltaY / 500);
      this.scale *= factor;
      this.centre = this.centre.map((c, i) => at[i] + (c - at[i]) * factor);
      this.draw();
    }, { passive: false });
  }

  reset() {
    [this.turn, this.tilt] = this.solid ? [0.5, 0.45] : [0, Math.PI / 2];
    this.scale = this.solid ? 0.72 * HEIGHT : Math.min((WIDTH - 200) / this.stretch[0], (HEIGHT - 70) / this.stretch[1]);
    this.centre = [WIDTH / 2, HEIGHT / 2 - 10];
    this.refresh();
  }

  project(point) {
    const [x, y, z] = point.map((c, a) => (c - 0.5) * this.stretch[a] * this.scale);
    const [sine, cosine] = [Math.sin(this.turn), Math.cos(this.turn)];
    const up = (x * sine + y * cosine) * Math.sin(this.tilt) + z * Math.cos(this.tilt);
    return [this.centre[0] + x * cosine - y * sine, this.centre[1] - up];
  }

  get layer() { return this.field.layers[this.layerChoice.value]; }

  color(code) {
    const { colors, categories } = this.layer;
    return colors[categories ? code : Math.round((code / (MISSING - 1)) * (colors.length - 1))];
  }

  // The cell at (i, j) of the slice: its flat index, and its centre in the unit box.
  cell(i, j) {
    const counts = [...this.field.counts, 1], steps = [0, 0, 0];
    [steps[this.plane[0]], steps[this.plane[1]], steps[this.through]] = [i, j, this.level];
    return [steps[0] + counts[0] * (steps[1] + counts[1] * steps[2]), steps.map((s, a) => (s + 0.5) / counts[a])];
  }

  refresh() {
    const { counts } = this.field, { layer } = this;
    if (counts) {
      this.through = this.solid ? Number(this.axisChoice.value) : 2;
      this.plane = [0, 1, 2].filter((a) => a !== this.through);
      this.level = this.solid ? Math.round((this.slider.value / 1000) * (counts[this.through] - 1)) : 0;
      const [width, height] = this.plane.map((a) => counts[a]);
      this.image = Object.assign(document.createElement("canvas"), { width, height });
      const pixels = new ImageData(width, height), words = new DataView(pixels.data.buffer);
      for (let n = 0; n < width * height; n++) {
        const code = layer.values[this.cell(n % width, Math.floor(n / width))[0]];
        if (code !== MISSING) words.setUint32(4 * n, parseInt(this.color(code).slice(1) + "ff", 16));
      }
      this.image.getContext("2d").putImageData(pixels, 0, 0);
    }
    this.legend.replaceChildren();
    if (layer.categories) {
      layer.categories.forEach((name, code) => {
        const entry = add(this.legend, "span");
        add(entry, "span", { className: "swatch" }).style.background = layer.colors[code];
        entry.append(name);
      });
    } else {
      add(this.legend, "span", { textContent: rounded(layer.low, 4) });
      add(this.legend, "span", { className: "ramp" }).style.background = `linear-gradient(to right, ${layer.colors})`;
      add(this.legend, "span", { textContent: rounded(layer.high, 4) });
    }
    this.draw();
  }

  sliceTransform() {
    const [origin, right, up] = [[-0.5, -0.5], [0.5, -0.5], [-0.5, 0.5]].map((at) => this.project(this.cell(...at)[1]));
    return new DOMMatrix([right[0] - origin[0], right[1] - origin[1], up[0] - origin[0], up[1] - origin[1], ...origin]);
  }

  draw() {
    const pen = this.canvas.getContext("2d");
    const dot = (point, radius) => { pen.beginPath(); pen.arc(...this.project(point), radius, 0, 7); pen.fill(); };
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    if (this.points) {
      this.points.forEach((point, i) => {
        if (this.layer.values[i] === MISSING) return;
        pen.fillStyle = this.color(this.layer.values[i]);
        dot(point, this.points.length < 1000 ? 5 : 2.5);
      });
    } else {
      pen.imageSmoothingEnabled = false;
      pen.setTransform(this.sliceTransform());
      pen.drawImage(this.image, 0, 0);
      pen.resetTransform();
    }
    const few = this.samples.length < 600;
    [pen.fillStyle, pen.strokeStyle] = [few ? "#fff" : "#0008", "#000"];
    for (const point of this.showSamples.checked ? this.samples : []) {
      dot(point, few ? 2.5 : 1);
      if (few) pen.stroke();
    }
    this.frame(pen);
  }

  frame(pen) {
    const { axes, low, size } = this.field;
    Object.assign(pen, { strokeStyle: "#8892a0", fillStyle: "#1c2430", font: "12px sans-serif" });
    pen.beginPath();
    for (let corner = 0; corner < 2 ** this.dims; corner++) {
      for (let a = 0; a < this.dims; a++) {
        const ends = [corner, corner | (1 << a)].map((bits) => this.project([bits & 1, (bits >> 1) & 1, bits >> 2]));
        pen.moveTo(...ends[0]);
        pen.lineTo(...ends[1]);
      }
    }
    pen.stroke();
    axes.forEach((name, a) => {
      for (const share of this.solid ? [0.1, 0.5, 0.9] : [0, 0.5, 1]) {
        const point = [0, a === 2 ? 1 : 0, 0];
        point[a] = share;
        const [x, y] = this.project(point), along = a === 0;
        pen.textAlign = along ? "center" : "right";
        pen.fillText(share === 0.5 ? name : rounded(low[a] + share * size[a], 7), x - (along ? 0 : 10), y + (along ? 22 : 4));
      }
    });
  }

  hover([x, y]) {
    let index = -1, point = null;
    if (this.points) {
      let least = 12;
      this.points.forEach((each, i) => {
        const [px, py] = this.project(each), distance = Math.hypot(px - x, py - y);
        if (distance < least) [least, index, point] = [distance, i, each];
      });
    } else {
      const at = this.sliceTransform().inverse().transformPoint({ x, y });
      if (at.x >= 0 && at.y >= 0 && at.x < this.image.width && at.y < this.image.height) {
        [index, point] = this.cell(Math.floor(at.x), Math.floor(at.y));
      }
    }
    const { axes, low, size, layers } = this.field;
    const value = ({ values, categories, low: least, high }) => {
      if (values[index] === MISSING) return "missing";
      if (categories) return categories[values[index]];
      const step = (high - least) / (MISSING - 1), number = least + values[index] * step;
      return rounded(number, Math.min(Math.max(Math.floor(Math.log10(Math.abs(number) / step)) || 1, 1), 10));
    };
    this.readout.textContent = index < 0 ? "" : [
      ...axes.map((name, a) => `${name} ${rounded(low[a] + point[a] * size[a], 8)}`),
      ...layers.map((layer) => `${layer.name} ${value(layer)}`),
    ].join(" · ");
  }
}

document.querySelectorAll(".viewer").forEach((root) => new Viewer(root));

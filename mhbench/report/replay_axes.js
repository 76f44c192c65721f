const GREY = "#888";

// The colours that show on the page's own background, which a site may switch to dark.
function inkOf(element) {
  const text = getComputedStyle(element).color;
  const isDark = Number(text.match(/[\d.]+/)[0]) > 128;
  const lighter = (colour) => `#${colour.slice(1).replace(/../g, (part) => Math.round(115 + 0.55 * parseInt(part, 16)).toString(16))}`;
  return { text, isDark, of: (colour) => (isDark && colour.length === 7 ? lighter(colour) : colour) };
}

function shown(value, digits = 2) {
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-6 && Math.abs(rounded) < 1e7);
  return isPlain ? rounded.toLocaleString("en", { maximumSignificantDigits: digits }) : rounded.toExponential();
}

function span(values, margin = 0.04) {
  const finite = Array.from(values).filter(Number.isFinite);
  const low = Math.min(...finite);
  const high = Math.max(...finite);
  const room = high > low ? margin * (high - low) : 0.5;
  return [low - room, high + room];
}

function ticks([low, high], most) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = unit * [1, 2, 5, 10].find((each) => (high - low) / (unit * each) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 || 0 }, (_, k) => (first + k) * step);
}

// A canvas with axes, on which everything is placed in the units of the data.
class Axes {
  constructor(canvas, across, up, acrossLabel, upLabel, hasUpTicks = true) {
    const ratio = window.devicePixelRatio || 1;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    const pen = (this.pen = canvas.getContext("2d"));
    pen.font = "12px system-ui, sans-serif";
    const widest = (values) => Math.max(0, ...values.map((value) => pen.measureText(shown(value, 5)).width));
    const upTicks = hasUpTicks ? ticks(up, Math.max(height / 45, 4)) : [];
    const acrossTicks = ticks(across, Math.max((width - 40) / (widest(ticks(across, 6)) + 30), 3));
    const overhang = widest(acrossTicks) / 2 + 2;
    const [left, right] = [Math.max(20 + widest(upTicks), overhang), width - Math.max(overhang, 8)];
    const [top, bottom] = [8, height - 34];
    this.ink = inkOf(canvas);
    this.across = across;
    this.x = (value) => left + ((right - left) * (value - across[0])) / (across[1] - across[0]);
    this.y = (value) => bottom - ((bottom - top) * (value - up[0])) / (up[1] - up[0]);
    pen.scale(ratio, ratio);
    pen.fillStyle = this.ink.text;
    pen.textBaseline = "middle";
    pen.textAlign = "right";
    for (const tick of upTicks) pen.fillText(shown(tick, 5), left - 4, this.y(tick));
    pen.textAlign = "center";
    for (const tick of acrossTicks) pen.fillText(shown(tick, 5), this.x(tick), bottom + 11);
    pen.fillText(acrossLabel, (left + right) / 2, bottom + 27);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(upLabel, -(top + bottom) / 2, 7);
    pen.restore();
    this.line([across[0], across[0], across[1]], [up[1], up[0], up[0]], GREY, 1);
    pen.beginPath();
    pen.rect(left - 7, 0, right - left + 14, bottom + 7);
    pen.clip();
  }

  line(xs, ys, colour, width = 1.5, dashes = []) {
    const pen = this.pen;
    pen.beginPath();
    xs.forEach((x, k) => pen.lineTo(this.x(x), this.y(ys[k])));
    Object.assign(pen, { strokeStyle: this.ink.of(colour), lineWidth: width });
    pen.setLineDash(dashes);
    pen.stroke();
  }

  box(left, right, bottom, top, colour, opacity = 1) {
    Object.assign(this.pen, { fillStyle: this.ink.of(colour), globalAlpha: opacity });
    this.pen.fillRect(this.x(left), this.y(top), this.x(right) - this.x(left), this.y(bottom) - this.y(top));
    this.pen.globalAlpha = 1;
  }

  // The marks differ in shape, so that none is told by its colour alone.
  mark(x, y, shape, colour, size = 6) {
    const pen = this.pen;
    const [across, up] = [this.x(x), this.y(y)];
    pen.beginPath();
    pen.setLineDash([]);
    Object.assign(pen, { strokeStyle: this.ink.of(colour), fillStyle: this.ink.of(colour), lineWidth: 2 });
    if (shape === "cross") {
      for (const side of [-size, size]) {
        pen.moveTo(across - size, up - side);
        pen.lineTo(across + size, up + side);
      }
    } else {
      pen.arc(across, up, size, 0, 2 * Math.PI);
    }
    if (shape === "dot") pen.fill();
    else pen.stroke();
  }
}

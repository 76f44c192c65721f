const TRUTH = "#000";
const GREY = "#777";
const SHADE = "#e8e8e8";
const RECENT_STEPS = 40;

function shown(value, digits = 2) {
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-6 && Math.abs(rounded) < 1e7);
  return isPlain ? rounded.toLocaleString("en", { maximumSignificantDigits: digits }) : rounded.toExponential();
}

function span(values, margin = 0.04) {
  const finite = Array.from(values).filter(Number.isFinite);
  const low = Math.min(...finite);
  const high = Math.max(...finite);
  const room = margin * (high - low) || 0.5;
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
    const [left, right, top, bottom] = [hasUpTicks ? 56 : 22, width - 12, 6, height - 34];
    const pen = (this.pen = canvas.getContext("2d"));
    this.across = across;
    this.x = (value) => left + ((right - left) * (value - across[0])) / (across[1] - across[0]);
    this.y = (value) => bottom - ((bottom - top) * (value - up[0])) / (up[1] - up[0]);
    pen.scale(ratio, ratio);
    pen.font = "12px system-ui, sans-serif";
    pen.textBaseline = "middle";
    pen.textAlign = "right";
    for (const tick of hasUpTicks ? ticks(up, 5) : []) pen.fillText(shown(tick, 5), left - 4, this.y(tick));
    pen.textAlign = "center";
    for (const tick of ticks(across, Math.max(width / 70, 3))) pen.fillText(shown(tick, 5), this.x(tick), bottom + 11);
    pen.fillText(acrossLabel, (left + right) / 2, bottom + 27);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(upLabel, -(top + bottom) / 2, 7);
    pen.restore();
    this.line([across[0], across[0], across[1]], [up[1], up[0], up[0]], GREY, 1);
    pen.beginPath();
    pen.rect(left, 0, width - left, bottom + 7);
    pen.clip();
  }

  line(xs, ys, colour, width = 1.5, dashes = []) {
    const pen = this.pen;
    pen.beginPath();
    xs.forEach((x, k) => pen.lineTo(this.x(x), this.y(ys[k])));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.stroke();
  }

  box(left, right, bottom, top, colour, opacity = 1) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
    this.pen.fillRect(this.x(left), this.y(top), this.x(right) - this.x(left), this.y(bottom) - this.y(top));
    this.pen.globalAlpha = 1;
  }

  // The marks differ in shape, so that none is told by its colour alone.
  mark(x, y, shape, colour, size = 6) {
    const pen = this.pen;
    const [across, up] = [this.x(x), this.y(y)];
    pen.beginPath();
    pen.setLineDash([]);
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 2 });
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

// The true distribution of one parameter, as a curve or as the heights of its states.
function trueShape(marginal) {
  if (marginal.true_shares) return { xs: marginal.states, ys: marginal.true_shares };
  const half = marginal.density ? marginal.density.length / 2 : 0;
  return { xs: marginal.density?.slice(0, half) ?? [], ys: marginal.density?.slice(half) ?? [] };
}

function drawTruth(axes, marginal) {
  const { xs, ys } = trueShape(marginal);
  if (marginal.states) xs.forEach((x, k) => axes.line([x, x], [0, ys[k]], TRUTH, 2));
  else axes.line(xs, ys, TRUTH);
}

function heightAt(marginal, x) {
  const { xs, ys } = trueShape(marginal);
  if (marginal.states) return ys[xs.indexOf(x)] ?? 0;
  const after = xs.findIndex((each) => each >= x);
  if (after <= 0) return 0;
  return ys[after - 1] + ((ys[after] - ys[after - 1]) * (x - xs[after - 1])) / (xs[after] - xs[after - 1]);
}

function highest(marginal) {
  return Math.max(0, ...trueShape(marginal).ys.filter(Number.isFinite));
}

function bulk(marginal) {
  return span(marginal.states ?? marginal.edges, marginal.states ? 0.08 : 0);
}

function drawBackground(axes, target, across, up) {
  const width = target.names.length;
  if (!target.grid) {
    for (let at = 0; at < target.cloud.length; at += width) {
      axes.mark(target.cloud[at + across], target.cloud[at + up], "dot", "#c8c8c8", 2);
    }
    return;
  }
  const side = Math.sqrt(target.grid.length);
  const peak = Math.max(...target.grid.filter(Number.isFinite));
  const edge = (j, k) => target.box[j] + ((target.box[2 + j] - target.box[j]) * k) / side;
  target.grid.forEach((logDensity, at) => {
    const place = [at % side, Math.floor(at / side)];
    const [i, k] = [place[across], place[up]];
    const opacity = 0.45 * Math.exp((logDensity - peak) / 2) || 0;
    axes.box(edge(across, i), edge(across, i + 1), edge(up, k), edge(up, k + 1), TRUTH, opacity);
  });
}

function drawState(canvas, { run, target, step, across, up }) {
  const isLine = target.names.length === 1;
  const marginal = target.marginals[across];
  const recent = (j) => run.series(j).slice(Math.max(step - RECENT_STEPS, 0), step + 1);
  const range = (j) => span([...bulk(target.marginals[j]), ...recent(j)]);
  const top = 1.1 * highest(marginal) || 1;
  const heights = isLine ? [0, top] : range(up);
  const axes = new Axes(canvas, range(across), heights, target.names[across], isLine ? "density" : target.names[up], !isLine);
  const clamped = (value, [low, high]) => Math.min(Math.max(value, low + (high - low) / 100), high - (high - low) / 100);
  const place = (point) => [
    clamped(point[across], axes.across),
    isLine ? heightAt(marginal, point[across]) : clamped(point[up], heights),
  ];
  if (isLine) {
    drawTruth(axes, marginal);
  } else {
    drawBackground(axes, target, across, up);
    axes.line(recent(across), recent(up), run.colour, 0.7);
  }
  if (step > 0) {
    const points = run.pointsOf(step).map(place);
    const path = [place(run.state(step - 1)), ...points];
    const isCandidate = points.length === 1 || Number.isFinite(run.probability[step - 1]);
    if (isCandidate) axes.line(path.map(([x]) => x), path.map(([, y]) => y), GREY, 1.2, [4, 3]);
    for (const point of points) axes.mark(...point, "dot", "#444", 2.5);
    axes.mark(...path[0], "ring", run.colour, 5);
    if (isCandidate && points.length && !run.accepted[step - 1]) axes.mark(...points.at(-1), "cross", "#b00020");
  }
  axes.mark(...place(run.state(step)), "dot", run.colour, 7);
  const cloud = target.hasTruth ? "Grey points are draws from the target." : "Grey points are draws of the whole run.";
  const background = isLine ? "The target is black." : target.grid ? "The target's density is grey." : cloud;
  return `${background} ● is the current point, ○ the one before, and × a rejected candidate. Small dots are other points at which the density was evaluated. A point beyond the axes is drawn at the edge.`;
}

function drawTrace(canvas, { run, target, step, across }) {
  const values = run.series(across).slice(0, step + 1);
  const range = span([...bulk(target.marginals[across]), ...values]);
  const axes = new Axes(canvas, [0, Math.min(Math.max(1.25 * step, 50), run.steps)], range, "step", target.names[across]);
  axes.box(0, run.burnIn, ...range, SHADE);
  axes.line(values.map((_, k) => k), values, run.colour, 1);
  return `The trace. A flat stretch is a rejection${run.burnIn ? ", and grey is burn-in" : ""}.`;
}

function drawHistogram(canvas, { run, target, step, across }) {
  const marginal = target.marginals[across];
  const dropped = step > run.burnIn ? run.burnIn : 0;
  const values = run.series(across).slice(dropped + 1, step + 1);
  const edges = marginal.edges?.filter((_, k) => k % 2 === 0);
  const bins = marginal.states
    ? Array.from(marginal.states, (state) => [state - 0.4, state + 0.4, values.filter((x) => x === state).length])
    : Array.from(edges.slice(1), (high, k) => {
        const count = values.filter((x) => edges[k] <= x && x < high).length;
        return [edges[k], high, count / (high - edges[k])];
      });
  const heights = bins.map(([, , count]) => count / (values.length || 1));
  const top = 1.6 * highest(marginal) || 1.1 * Math.max(...heights) || 1;
  const label = marginal.states ? "probability" : "density";
  const axes = new Axes(canvas, bulk(marginal), [0, top], target.names[across], label, false);
  bins.forEach(([low, high], k) => axes.box(low, high, 0, heights[k], run.colour, 0.6));
  drawTruth(axes, marginal);
  const which = dropped ? "after burn-in" : "so far";
  return `The draws ${which} (${values.length})${highest(marginal) ? ", against the truth in black" : ""}.`;
}

function drawEfficiency(canvas, { run, siblings }) {
  const known = siblings.filter((each) => each.acceptance !== null && each.efficiency !== null);
  if (known.length < 2) return "";
  const efficiencies = known.map((each) => each.efficiency);
  const axes = new Axes(canvas, [0, 1.02], [0, 1.15 * Math.max(...efficiencies)], "acceptance rate", "ESS per step");
  axes.line(known.map((each) => each.acceptance), efficiencies, GREY, 1);
  for (const each of known) axes.mark(each.acceptance, each.efficiency, "dot", each.colour, 3);
  if (known.includes(run)) axes.mark(run.acceptance, run.efficiency, "ring", TRUTH, 7);
  return "Each step size, over all its runs. The ring is this one.";
}

const PANELS = { state: drawState, trace: drawTrace, histogram: drawHistogram, efficiency: drawEfficiency };

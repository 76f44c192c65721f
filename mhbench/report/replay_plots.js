const RECENT_STEPS = 40;
const REJECTED = "#b00020";
// Below this share of the peak, a point cannot be told from the axis.
const VISIBLE_HEIGHT = 0.05;

// The true distribution of one parameter, as a curve or as the heights of its states.
function trueShape(marginal) {
  if (marginal.true_shares) return { xs: marginal.states, ys: marginal.true_shares };
  const half = marginal.density ? marginal.density.length / 2 : 0;
  return { xs: marginal.density?.slice(0, half) ?? [], ys: marginal.density?.slice(half) ?? [] };
}

function drawTruth(axes, marginal) {
  const { xs, ys } = trueShape(marginal);
  if (marginal.states) xs.forEach((x, k) => axes.mark(x, ys[k], "dot", axes.ink.text, xs.length > 30 ? 1.5 : 2.5));
  else axes.line(xs, ys, axes.ink.text);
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
      axes.mark(target.cloud[at + across], target.cloud[at + up], "dot", "#8886", 2);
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
    axes.box(edge(across, i), edge(across, i + 1), edge(up, k), edge(up, k + 1), axes.ink.text, opacity);
  });
}

function clamped(value, [low, high]) {
  return Math.min(Math.max(value, low + (high - low) / 100), high - (high - low) / 100);
}

function recent(run, step, j) {
  return run.series(j).slice(Math.max(step - RECENT_STEPS, 0), step + 1);
}

function rangeOf({ run, target, step }, j) {
  return span([...bulk(target.marginals[j]), ...recent(run, step, j)]);
}

// Each of the next three draws what lies behind the chain, and says where a point belongs on it.
function onDensity(canvas, view) {
  const { run, target } = view;
  const marginal = target.marginals[0];
  const half = (run.candidate_density?.length ?? 0) / 2;
  const [xs, ys] = [run.candidate_density?.slice(0, half) ?? [], run.candidate_density?.slice(half) ?? []];
  const peak = highest(marginal);
  const top = 1.1 * Math.min(Math.max(peak, ...ys.filter(Number.isFinite)), 2 * peak) || 1;
  const axes = new Axes(canvas, rangeOf(view, 0), [0, top], target.names[0], heightName(marginal));
  drawTruth(axes, marginal);
  axes.line(xs, ys, run.colour, 1.5, [6, 4]);
  const shape = marginal.states ? "The small dots are the target's probabilities." : "The curve is the target.";
  const words = shape + (half ? " The dashed curve is the proposal's density, q." : "");
  return { axes, words, place: ([x]) => [clamped(x, axes.across), heightAt(marginal, x)] };
}

function onLogDensity(canvas, view) {
  const { run, target } = view;
  const across = rangeOf(view, 0);
  const known = run.evaluated().filter(([x]) => across[0] <= x && x <= across[1]);
  const heights = span(known.map(([, height]) => height), 0.08);
  const axes = new Axes(canvas, across, heights, target.names[0], `log ${heightName(target.marginals[0])}`);
  axes.line(known.map(([x]) => x), known.map(([, height]) => height), axes.ink.text);
  const all = new Map(run.evaluated());
  const why = highest(target.marginals[0]) ? ", while the chain is far out in a tail" : "";
  const words = `The curve is the logarithm of the target${why}.`;
  return { axes, words, place: ([x]) => [clamped(x, across), clamped(all.get(x) ?? -Infinity, heights)] };
}

function onPlane(canvas, view) {
  const { run, target, step, across, up } = view;
  const heights = rangeOf(view, up);
  const axes = new Axes(canvas, rangeOf(view, across), heights, target.names[across], target.names[up]);
  drawBackground(axes, target, across, up);
  axes.line(recent(run, step, across), recent(run, step, up), run.colour, 0.7);
  const cloud = target.hasTruth ? "Grey points are draws from the target." : "Grey points are draws of the whole run.";
  const words = target.grid ? "The target's density is grey." : cloud;
  return { axes, words, place: (point) => [clamped(point[across], axes.across), clamped(point[up], heights)] };
}

function heightName(marginal) {
  return marginal.states ? "probability" : "density";
}

function hasArrived({ run, target, step }) {
  const marginal = target.marginals[0];
  const visible = VISIBLE_HEIGHT * highest(marginal);
  return run.series(0).slice(0, step + 1).some((x) => heightAt(marginal, x) > visible);
}

function drawState(canvas, view) {
  const { run, target, step } = view;
  const onLine = () => (hasArrived(view) || run.evaluated().length < 2 ? onDensity : onLogDensity);
  const { axes, words, place } = (target.names.length === 1 ? onLine() : onPlane)(canvas, view);
  const points = step > 0 ? run.pointsOf(step).map(place) : [];
  if (step > 0) {
    const path = [place(run.state(step - 1)), ...points];
    const isCandidate = points.length === 1 || Number.isFinite(run.probability[step - 1]);
    if (isCandidate) axes.line(path.map(([x]) => x), path.map(([, y]) => y), GREY, 1.2, [4, 3]);
    for (const point of points) axes.mark(...point, "dot", GREY, 2.5);
    axes.mark(...path[0], "ring", run.colour, 5);
    if (isCandidate && points.length && !run.accepted[step - 1]) axes.mark(...points.at(-1), "cross", REJECTED);
  }
  axes.mark(...place(run.state(step)), "dot", run.colour, 7);
  const others = points.length > 1 ? " Small dots are the other points that were evaluated." : "";
  return `${words} ● is the chain now, ○ before this step, and × a rejected candidate, at the edge if it lies beyond.${others}`;
}

function drawTrace(canvas, { run, target, step }, j) {
  const values = run.series(j).slice(0, step + 1);
  const range = span([...bulk(target.marginals[j]), ...values]);
  const last = Math.min(Math.max(1.25 * step, 50), run.steps);
  const axes = new Axes(canvas, [0, last], range, "step", target.names[j]);
  axes.box(0, Math.min(run.burnIn, last), ...range, GREY, 0.2);
  axes.line(values.map((_, k) => k), values, run.colour, 1);
  if (run.thin > 1) values.forEach((value, k) => run.isKept(k) && axes.mark(k, value, "dot", axes.ink.text, 2));
  return `The trace${run.burnIn ? ", with burn-in in grey" : ""}.${run.thin > 1 ? " Dots are kept draws." : ""}`;
}

function drawHistogram(canvas, { run, target, step }, j) {
  const marginal = target.marginals[j];
  const isPastBurnIn = step > run.burnIn;
  const values = run.series(j).filter((_, k) => 0 < k && k <= step && (!isPastBurnIn || run.isKept(k)));
  const edges = marginal.edges?.filter((_, k) => k % 2 === 0);
  const bins = marginal.states
    ? Array.from(marginal.states, (state) => [state - 0.4, state + 0.4, values.filter((x) => x === state).length])
    : Array.from(edges.slice(1), (high, k) => {
        const count = values.filter((x) => edges[k] <= x && x < high).length;
        return [edges[k], high, count / (high - edges[k])];
      });
  const heights = bins.map(([, , count]) => count / (values.length || 1));
  const top = 1.6 * highest(marginal) || 1.1 * Math.max(...heights) || 1;
  const axes = new Axes(canvas, bulk(marginal), [0, top], target.names[j], heightName(marginal), false);
  bins.forEach(([low, high], k) => axes.box(low, high, 0, heights[k], run.colour, 0.6));
  drawTruth(axes, marginal);
  const which = isPastBurnIn ? "kept draws" : "draws so far";
  return `The ${which} (${values.length})${highest(marginal) ? ", and the truth" : ""}.`;
}

function measured(runs) {
  return runs.filter((each) => each.acceptance !== null && each.efficiency !== null);
}

function drawEfficiency(canvas, { run, siblings }) {
  const known = measured(siblings);
  const efficiencies = known.map((each) => each.efficiency);
  const axes = new Axes(canvas, [0, 1.02], [0, 1.15 * Math.max(...efficiencies)], "acceptance rate", "ESS per step");
  axes.line(known.map((each) => each.acceptance), efficiencies, GREY, 1);
  for (const each of known) axes.mark(each.acceptance, each.efficiency, "dot", each.colour, 3);
  if (known.includes(run)) axes.mark(run.acceptance, run.efficiency, "ring", axes.ink.text, 7);
  return "The ring is this step size.";
}

const PANELS = { state: drawState, trace: drawTrace, histogram: drawHistogram, efficiency: drawEfficiency };

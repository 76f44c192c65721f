function unpacked(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function withArrays(packed) {
  return Object.fromEntries(
    Object.entries(packed).map(([name, value]) => [name, typeof value === "string" ? unpacked(value) : value]),
  );
}

// One recorded chain. Steps count from 1, and state 0 is the start.
class Run {
  constructor({ arrays, ...facts }) {
    Object.assign(this, facts, withArrays(arrays));
    this.steps = this.ends.length;
    this.width = this.states.length / (this.steps + 1);
  }

  state(step) {
    return this.states.subarray(step * this.width, (step + 1) * this.width);
  }

  series(parameter) {
    return this.states.filter((_, at) => at % this.width === parameter);
  }

  pointsOf(step) {
    const first = this.ends[step - 2] ?? 0;
    return Array.from({ length: this.ends[step - 1] - first }, (_, k) =>
      this.points.subarray((first + k) * this.width, (first + k + 1) * this.width),
    );
  }

  isKept(step) {
    return step > this.burnIn && (step - this.burnIn) % this.thin === 0;
  }

  // On a line: each point at which the log density is known, with that, from left to right.
  evaluated() {
    this.known ??= Array.from(this.log_density)
      .flatMap((height, at) => [
        [this.states[at], height],
        [this.pointsOf(at + 1).at(-1)?.[0], height + this.log_ratio[at]],
      ])
      .filter((pair) => pair.every(Number.isFinite))
      .sort(([first], [second]) => first - second);
    return this.known;
  }

  acceptanceUntil(step) {
    const total = (values) => values.slice(0, step).reduce((sum, each) => sum + each, 0);
    return total(this.accepted) / total(this.proposed);
  }
}

function labelled([label, value]) {
  const pair = document.createElement("div");
  pair.append(Object.assign(document.createElement("dt"), { textContent: label }));
  pair.append(Object.assign(document.createElement("dd"), { textContent: value }));
  return pair;
}

class Replay {
  constructor(root) {
    const content = JSON.parse(root.dataset.content);
    this.root = root;
    this.controls = Object.fromEntries([...root.querySelectorAll("[name]")].map((each) => [each.name, each]));
    this.runs = content.runs.map((each) => new Run(each));
    this.targets = new Map(
      content.targets.map(([name, each]) => [name, { ...withArrays(each), marginals: each.marginals.map(withArrays) }]),
    );
    this.leftOut = content.configurations - this.runs.length;
    this.step = 0;
    this.timer = null;
    this.listen();
    this.choose(this.runs[content.first]);
  }

  listen() {
    const { play, back, step, jump, restart, speed, target, proposal, scale, across, up } = this.controls;
    play.onclick = () => this.setPlaying(this.timer === null);
    speed.onchange = () => this.setPlaying(this.timer !== null);
    const stopAt = (wanted) => {
      this.setPlaying(false);
      this.goTo(wanted);
    };
    step.onclick = () => stopAt(this.step + 1);
    back.onclick = () => stopAt(this.step - 1);
    jump.onfocus = () => this.setPlaying(false);
    jump.onchange = () => stopAt(Math.round(Number(jump.value)));
    restart.onclick = () => this.goTo(0);
    scale.oninput = () => this.choose(this.siblings[scale.value]);
    target.onchange = proposal.onchange = () => {
      const ofTarget = this.runs.filter((each) => each.target === target.value);
      const wanted = ofTarget.some((each) => each.proposal === proposal.value) ? proposal.value : ofTarget[0].proposal;
      const runs = ofTarget.filter((each) => each.proposal === wanted);
      this.step = 0;
      this.choose(runs[Math.min(scale.value, runs.length - 1)]);
    };
    across.onchange = up.onchange = () => this.draw();
    const redraw = () => requestAnimationFrame(() => this.draw());
    new ResizeObserver(redraw).observe(this.root);
    new MutationObserver(redraw).observe(document.body, { attributes: true }); // a site's switch to dark mode
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    // After its Back button, a browser may restore the controls behind the script's back.
    window.addEventListener("pageshow", () => setTimeout(() => this.choose(this.run)));
  }

  offer(control, labels, chosen, values = labels) {
    control.replaceChildren(...labels.map((label, k) => new Option(label, values[k], false, values[k] === chosen)));
  }

  choose(run) {
    const { target, proposal, scale, scaleWords, across, up } = this.controls;
    const ofTarget = this.runs.filter((each) => each.target === run.target);
    const names = this.targets.get(run.target).names;
    if (run.target !== this.run?.target) {
      [across, up].forEach((control, j) => {
        this.offer(control, names, Math.min(j, names.length - 1), [...names.keys()]);
        control.parentNode.hidden = names.length < 3;
      });
    }
    this.run = run;
    this.siblings = ofTarget.filter((each) => each.proposal === run.proposal);
    this.offer(target, [...this.targets.keys()], run.target);
    this.offer(proposal, [...new Set(ofTarget.map((each) => each.proposal))], run.proposal);
    scale.max = this.siblings.length - 1;
    scale.value = this.siblings.indexOf(run);
    scale.disabled = this.siblings.length < 2;
    scale.parentNode.hidden = !run.scale;
    scale.setAttribute("aria-valuetext", run.scale);
    scaleWords.value = run.scale;
    this.goTo(this.step);
  }

  setPlaying(plays) {
    clearInterval(this.timer);
    const perSecond = Number(this.controls.speed.value);
    const stride = Math.ceil(perSecond / 25);
    if (plays && this.step === this.run.steps) this.goTo(0);
    this.timer = plays ? setInterval(() => this.goTo(this.step + stride), (1000 * stride) / perSecond) : null;
    this.controls.play.textContent = plays ? "Pause" : "Play";
    // A screen reader could not keep up with a chain that plays.
    this.root.querySelector(".sentence").setAttribute("aria-live", plays ? "off" : "polite");
  }

  goTo(step) {
    const { run, controls } = this;
    const target = this.targets.get(run.target);
    this.step = Math.min(Math.max(step, 0), run.steps);
    Object.assign(controls.jump, { max: run.steps, value: this.step });
    if (this.step === this.run.steps) this.setPlaying(false);
    this.root.querySelector(".sentence").textContent = sentenceFor(run, target, this.step);
    this.root.querySelector(".numbers").replaceChildren(...numbersFor(run, target, this.step).map(labelled));
    this.root.querySelector(".rates").textContent = ratesFor(run, target, this.step, this.leftOut);
    this.draw();
  }

  draw() {
    const { run, step, siblings, controls } = this;
    const [across, up] = [controls.across, controls.up].map((each) => Number(each.value));
    const view = { run, step, siblings, across, up, target: this.targets.get(run.target) };
    this.root.style.colorScheme = inkOf(this.root).isDark ? "dark" : "light";
    const canvases = [...this.root.querySelectorAll("canvas")];
    // The panels share their rows, so none has its width until all are shown or hidden.
    for (const { dataset, parentNode } of canvases) {
      const isRepeat = dataset.parameter === "up" && up === across;
      parentNode.hidden = isRepeat || (dataset.panel === "efficiency" && measured(siblings).length < 2);
    }
    for (const canvas of canvases.filter((each) => !each.parentNode.hidden)) {
      const { panel, parameter } = canvas.dataset;
      canvas.nextElementSibling.textContent = PANELS[panel](canvas, view, view[parameter]);
    }
  }
}

// A notebook may hold several replays, each with a copy of this script.
for (const root of document.querySelectorAll(".mhbench-replay:not([data-ready])")) {
  root.dataset.ready = "";
  new Replay(root);
}

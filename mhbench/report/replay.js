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

  acceptanceUntil(step) {
    const total = (values) => values.slice(0, step).reduce((sum, each) => sum + each, 0);
    return total(this.accepted) / total(this.proposed);
  }
}

function likelihoodWords(logRatio) {
  const ratio = Math.exp(logRatio);
  if (ratio < 1e-6) return "less than a millionth as likely";
  return ratio > 1e6 ? "over a million times as likely" : `${shown(ratio, Math.abs(logRatio) < 0.05 ? 4 : 2)} times as likely`;
}

function chanceWords(probability) {
  if (probability === 1) return "always accepted";
  if (probability < 1e-6) return "almost never accepted";
  return `accepted with probability ${shown(probability, probability > 0.95 ? 4 : 2)}`;
}

function sentenceFor(run, step) {
  if (step === 0) return "The chain is at its start. Press Step or Play.";
  const [logRatio, probability, accepted, proposed] = [run.log_ratio, run.probability, run.accepted, run.proposed].map(
    (values) => values[step - 1],
  );
  const count = run.pointsOf(step).length;
  const outcome = accepted ? "It was accepted." : "It was rejected.";
  const hasMoved = run.state(step).some((value, j) => value !== run.state(step - 1)[j]);
  const movement = hasMoved ? "moved" : "stayed where it was";
  if (proposed > 1 && count <= proposed) return `This step made ${proposed} proposals, and accepted ${shown(accepted, 4)}.`;
  if (Number.isNaN(probability)) {
    if (count === 1 && !Number.isNaN(logRatio)) return `The candidate is ${likelihoodWords(logRatio)}. ${outcome}`;
    return count > 1 ? `The density was evaluated at ${count} points, and the chain ${movement}.` : `The chain ${movement}.`;
  }
  if (logRatio === -Infinity) return `The density is zero at the candidate. ${outcome}`;
  const subject = count > 1 ? `After ${count} evaluations, the candidate` : "The candidate";
  const isPlainRatio = Math.abs(probability - Math.min(1, Math.exp(logRatio))) < 1e-5;
  const link = isPlainRatio ? ", so it is" : ". Allowing for how it was proposed, it is";
  return `${subject} is ${likelihoodWords(logRatio)}${link} ${chanceWords(probability)}. ${outcome}`;
}

function ratesFor(run, step) {
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const sentences = [`This is step ${step} of the first ${run.steps}, in the first chain of seed ${run.seed}.`];
  if (step > 0) sentences.push(`The acceptance rate so far is ${percent(run.acceptanceUntil(step))}.`);
  if (run.exactAcceptance !== null) {
    sentences.push(`The exact rate, once the start is forgotten, is ${percent(run.exactAcceptance)}.`);
  }
  return sentences.join(" ");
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
    this.step = 0;
    this.timer = null;
    this.listen();
    this.choose(this.runs[content.first]);
  }

  listen() {
    const { play, step, restart, speed, target, proposal, scale, across, up } = this.controls;
    play.onclick = () => this.setPlaying(this.timer === null);
    speed.onchange = () => this.setPlaying(this.timer !== null);
    step.onclick = () => {
      this.setPlaying(false);
      this.goTo(this.step + 1);
    };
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
    new ResizeObserver(() => requestAnimationFrame(() => this.draw())).observe(this.root);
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
    this.step = Math.min(step, this.run.steps);
    if (this.step === this.run.steps) this.setPlaying(false);
    this.root.querySelector(".sentence").textContent = sentenceFor(this.run, this.step);
    this.root.querySelector(".rates").textContent = ratesFor(this.run, this.step);
    this.draw();
  }

  draw() {
    const { run, step, siblings, controls } = this;
    const [across, up] = [controls.across, controls.up].map((each) => Number(each.value));
    const view = { run, step, siblings, across, up, target: this.targets.get(run.target) };
    for (const canvas of this.root.querySelectorAll("canvas")) {
      canvas.parentNode.hidden = false;
      const caption = PANELS[canvas.dataset.panel](canvas, view);
      canvas.nextElementSibling.textContent = caption;
      canvas.parentNode.hidden = !caption;
    }
  }
}

// A notebook may hold several replays, each with a copy of this script.
for (const root of document.querySelectorAll(".mhbench-replay:not([data-ready])")) {
  root.dataset.ready = "";
  new Replay(root);
}

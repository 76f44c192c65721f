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

// A density may be far too small for a number, so it is written from its logarithm.
function fromLog(logarithm, digits = 4) {
  if (logarithm === -Infinity) return "0";
  const power = Math.floor(logarithm / Math.LN10);
  if (Math.abs(power) < 6) return shown(Math.exp(logarithm), digits);
  return `${shown(10 ** (logarithm / Math.LN10 - power), digits)}e${power}`;
}

function isSame(first, second) {
  return first.every((value, j) => value === second[j]);
}

// What was recorded of one step. Anything that is not known is NaN.
function factsOf(run, step) {
  const points = run.pointsOf(step);
  const names = ["log_density", "log_ratio", "log_hastings", "probability", "uniform", "accepted", "proposed", "diverged"];
  const facts = Object.fromEntries(names.map((name) => [name, run[name][step - 1]]));
  // An older recording has only the probability to show that the ratio was corrected.
  const isCorrected = Number.isNaN(facts.log_hastings)
    ? Math.abs(facts.probability - Math.min(1, Math.exp(facts.log_ratio))) > 1e-5
    : Math.abs(facts.log_hastings) > 1e-6;
  const hasCandidate = points.length > 0 && (!Number.isNaN(facts.probability) || (points.length === 1 && !(facts.proposed > 1)));
  return { ...facts, points, isCorrected, before: run.state(step - 1), candidate: hasCandidate ? points.at(-1) : null };
}

function correctionName({ points }) {
  return points.length > 1 ? "path correction" : "Hastings ratio";
}

function sentenceFor(run, target, step) {
  if (step === 0) return "The chain is at its start. Press Step or Play.";
  const facts = factsOf(run, step);
  const { log_ratio: logRatio, probability, accepted, proposed, before, candidate } = facts;
  const count = facts.points.length;
  const outcome = accepted ? "It was accepted." : "It was rejected.";
  const movement = isSame(run.state(step), before) ? "stayed where it was" : "moved";
  if (facts.diverged > 0) {
    return `The trajectory diverged: its simulation broke down, as the step size is too large for this region. The chain ${movement}.`;
  }
  if (proposed > 1 && count <= proposed) return `This step made ${proposed} proposals, and accepted ${shown(accepted, 4)}.`;
  if (!candidate || Number.isNaN(logRatio)) {
    return count > 1 ? `The target was evaluated at ${count} points, and the chain ${movement}.` : `The chain ${movement}.`;
  }
  if (logRatio === 0 && accepted && isSame(candidate, before)) {
    return "The candidate is the current state itself. That counts as accepted, though the chain does not move.";
  }
  if (logRatio === -Infinity) return `The ${heightName(target.marginals[0])} is zero at the candidate. ${outcome}`;
  const likelihood = `${count > 1 ? `After ${count} evaluations, the` : "The"} candidate is ${likelihoodWords(logRatio)}`;
  if (Number.isNaN(probability)) return `${likelihood}. ${outcome}`;
  const isBarkers = Math.abs(probability - Math.min(1, Math.exp(logRatio + facts.log_hastings))) > 1e-4;
  const size = Number.isNaN(facts.log_hastings) ? "" : ` of ${fromLog(facts.log_hastings, Math.abs(facts.log_hastings) < 0.05 ? 4 : 2)}`;
  const link = facts.isCorrected ? `. With the ${correctionName(facts)}${size}, it is` : ", so it is";
  return `${likelihood}${link} ${chanceWords(probability)}${isBarkers ? " under Barker's rule, r/(1 + r)" : ""}. ${outcome}`;
}

// Pairs of a label and a value, from which a reader can check the step by hand.
function numbersFor(run, target, step) {
  const point = (values) => {
    const words = Array.from(values, (value) => (Number.isFinite(value) ? shown(value, 5).replaceAll(",", "") : "?"));
    return words.length > 1 ? `(${words.join(", ")})` : words[0];
  };
  if (step === 0) return [["start x", point(run.state(0))]];
  const facts = factsOf(run, step);
  const numbers = [["state x", point(facts.before)]];
  if (!facts.candidate || facts.diverged > 0) return [...numbers, ["new state", point(run.state(step))]];
  const known = (label, value, words) => (Number.isNaN(value) ? [] : [[label, words(value)]]);
  const correction = facts.isCorrected ? facts.log_hastings : 0;
  return [
    ...numbers,
    ["candidate y", point(facts.candidate)],
    ...known("p(x)", facts.log_density, fromLog),
    ...known("p(y)", facts.log_density + facts.log_ratio, fromLog),
    ...(facts.isCorrected ? known(correctionName(facts), correction, fromLog) : []),
    ...(Number.isNaN(facts.probability) ? known("p(y)/p(x)", facts.log_ratio, fromLog) : known("ratio r", facts.log_ratio + correction, fromLog)),
    ...known("acceptance probability", facts.probability, (value) => shown(value, 4)),
    ...known("uniform draw u", facts.uniform, (value) => shown(value, 4)),
  ];
}

function ratesFor(run, target, step, leftOut) {
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const sentences = [`This is step ${step} of the first ${run.steps}, in the first chain of seed ${run.seed}.`];
  if (step > 0) sentences.push(`The acceptance rate so far is ${percent(run.acceptanceUntil(step))}.`);
  if (run.exactAcceptance !== null) sentences.push(`In the long run it is ${percent(run.exactAcceptance)}.`);
  if (run.efficiency !== null) sentences.push(`Over all seeds, the ESS per step is ${shown(run.efficiency, 3)}.`);
  if (run.thin > 1) sentences.push(`Every step is shown, but only one draw in ${run.thin} is kept.`);
  const where = target.is_transformed?.[0] ? ", in the coordinates in which the sampler moves" : "";
  sentences.push(`Here p is the target's ${heightName(target.marginals[0])} up to a constant${where}.`);
  if (leftOut > 0) sentences.push(`${leftOut} more of the sweep's configurations were not recorded.`);
  return sentences.join(" ");
}

// Whether the server's samples are flat, and return.
import { VISITS_PER_ROOM } from './conversations.js';

export const MIB = 2 ** 20;

/**
 * `growth` bounds how far a line fitted to the samples after the warm-up may rise. `residue` bounds
 * what is left over the idle server's figure once all have gone: pools and a history stay.
 * The heap's figure includes some of the compiler's data, so `keptFailures` judges its residue.
 * An allocator need not hand pages back, so RSS has no residue.
 */
export const BOUNDS = {
  heap: { growth: 3 * MIB, residue: Infinity },
  external: { growth: 2 * MIB, residue: 4 * MIB },
  native: { growth: 16 * MIB, residue: Infinity },
  rss: { growth: 16 * MIB, residue: Infinity },
  descriptors: { growth: 4, residue: 0 },
  handles: { growth: 4, residue: 0 },
};

/** The bytes of the objects that are meant to stay once all have gone: see README.md. */
export function keptAllowance({ peers, visits, seconds }) {
  const routes = peers + visits * Math.min(60 / seconds, 1);
  const rooms = visits / VISITS_PER_ROOM;
  return MIB + 500 * (routes + rooms);
}

/** By least squares, from the first sample's time to the last one's. */
export function fittedGrowth(samples, name) {
  const mean = (key) => samples.reduce((sum, sample) => sum + sample[key], 0) / samples.length;
  const [meanTime, meanValue] = [mean('time'), mean(name)];
  let covariance = 0;
  let variance = 0;
  for (const sample of samples) {
    covariance += (sample.time - meanTime) * (sample[name] - meanValue);
    variance += (sample.time - meanTime) ** 2;
  }
  return (covariance / variance) * (samples.at(-1).time - samples[0].time);
}

export function flatnessFailures(samples, peers) {
  const failures = Object.entries(BOUNDS).flatMap(([name, bound]) => {
    const growth = fittedGrowth(samples, name);
    return growth <= bound.growth ? [] : `${name} grew by ${format(name, growth)}`;
  });
  const full = samples.filter((sample) => sample.peers >= peers).length;
  if (full < samples.length / 2) failures.push(`only ${full} samples had ${peers} peers`);
  if (samples.some((sample, index) => sample.rekeys === samples[index - 1]?.rekeys)) {
    failures.push('there was no rekey between two samples');
  }
  return failures;
}

export function returnFailures(idle, last) {
  const failures = Object.entries(BOUNDS).flatMap(([name, bound]) => {
    const residue = last[name] - idle[name];
    return residue <= bound.residue ? [] : `${name} stayed ${format(name, residue)} over idle`;
  });
  return last.peers === 0 ? failures : [...failures, `the server still has ${last.peers} peers`];
}

export function totalOf(gains) {
  return gains.reduce((sum, [, bytes]) => sum + bytes, 0);
}

export function keptFailures(gains, allowance) {
  const kept = totalOf(gains);
  return kept <= allowance ? [] : [`objects of ${format('heap', kept)} stayed over idle`];
}

export function format(name, value) {
  const isCount = name === 'descriptors' || name === 'handles';
  return isCount ? `${Math.round(value * 10) / 10}` : `${(value / MIB).toFixed(2)} MiB`;
}

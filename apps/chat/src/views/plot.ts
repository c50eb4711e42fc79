import { byId, setText } from './dom.ts';

/** The plot's own coordinates, as in the `viewBox` of the markup. */
const WIDTH = 240;
const HEIGHT = 40;
const SAMPLES = 30;

/** The latest round-trip times, with the newest at the right and a break for each outage. */
export class RoundTripPlot {
  readonly #samples: (number | undefined)[] = [];

  add(time: number): void {
    this.#push(time);
  }

  interrupt(): void {
    this.#push(undefined);
  }

  #push(sample: number | undefined): void {
    const samples = this.#samples;
    samples.push(sample);
    if (samples.length > SAMPLES) samples.shift();
    const top = scaleFor(Math.max(...samples.map((time) => time ?? 0)));
    const steps = samples.map((time, index) => {
      if (time === undefined) return '';
      const x = WIDTH * (1 - (samples.length - 1 - index) / (SAMPLES - 1));
      const point = `${x.toFixed(1)} ${(HEIGHT * (1 - time / top)).toFixed(1)}`;
      // A line of no length is drawn as a dot, so a sample on its own shows too.
      return samples[index - 1] === undefined ? `M${point}h0` : `L${point}`;
    });
    byId('plot-line', SVGPathElement).setAttribute('d', steps.join(''));
    setText(byId('plot-top', HTMLElement), `${top} ms`);
    setText(
      byId('round-trip', HTMLElement),
      sample === undefined ? '–' : `${sample.toFixed(1)} ms`,
    );
  }
}

/** The next of 1, 2, 5, 10, 20 and so on, so that the scale seldom changes. */
function scaleFor(highest: number): number {
  const decade = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  return decade * ([1, 2, 5].find((step) => step * decade >= highest) ?? 10);
}

import { at, sum } from '../../shared/arrays.js';
import { roundTicks } from '../../shared/formats/ticks.js';

const [WIDTH, HEIGHT] = [440, 270];
const [LEFT, RIGHT, TOP, BOTTOM] = [46, WIDTH - 14, 24, HEIGHT - 40];

export interface Series {
  readonly label: string;
  readonly colour: string;
  readonly dashed: boolean;
  /** One for each label of the x axis. */
  readonly points: readonly { mean: number; margin: number; published: number | null }[];
}

export interface Plot {
  readonly title: string;
  readonly xTitle: string;
  readonly yTitle: string;
  readonly xLabels: readonly string[];
  readonly series: readonly Series[];
  /** `stacked` bars of the series add up. */
  readonly style: 'lines' | 'stacked';
}

type Scale = (value: number) => string;

function whisker(x: string, y: Scale, value: number, margin: number, colour: string): string {
  return `<path d="M${x} ${y(value - margin)}m-3 0h6m-3 0V${y(value + margin)}m-3 0h6" stroke="${colour}" fill="none"/>`;
}

function lines({ series }: Plot, x: Scale, y: Scale): string[] {
  return series.flatMap(({ label, colour, dashed, points }) => [
    `<polyline points="${points.map((point, index) => `${x(index)},${y(point.mean)}`).join(' ')}" fill="none" stroke="${colour}" stroke-width="1.6"${dashed ? ' stroke-dasharray="5 3"' : ''}/>`,
    ...points.flatMap(({ mean: value, margin, published }, index) => [
      whisker(x(index), y, value, margin, colour),
      `<circle cx="${x(index)}" cy="${y(value)}" r="2.2" fill="${colour}"><title>${label}: ${value.toPrecision(4)} ± ${margin.toPrecision(2)}</title></circle>`,
      published === null
        ? ''
        : `<path d="M${x(index)} ${y(published)}m-6 0l6 -6 6 6 -6 6z" fill="none" stroke="${colour}" stroke-width="1.4"><title>${label}, published: ${published.toPrecision(4)}</title></path>`,
    ]),
  ]);
}

function stacks({ series, xLabels }: Plot, x: Scale, y: Scale): string[] {
  return xLabels.flatMap((_, index) => {
    let top = 0;
    return series.flatMap(({ colour, points }) => {
      const { mean: value, margin } = at(points, index);
      top += value;
      return [
        `<path d="M${x(index)} ${y(top - value)}V${y(top)}" stroke="${colour}" stroke-width="36"/>`,
        whisker(x(index), y, top, margin, '#222'),
      ];
    });
  });
}

/** A figure in HTML and SVG. Its texts are our own, and are not escaped. */
export function drawPlot(plot: Plot): string {
  const { title, xTitle, yTitle, xLabels, series, style } = plot;
  const values =
    style === 'stacked'
      ? [0, ...xLabels.map((_, index) => sum(series.map(({ points }) => at(points, index).mean)))]
      : series.flatMap(({ points }) =>
          points.flatMap(({ mean: value, margin, published }) => [
            value - margin,
            value + margin,
            published ?? value,
          ]),
        );
  const ticks = roundTicks(Math.min(...values), Math.max(...values));
  const [low, high] = [at(ticks, 0), at(ticks, ticks.length - 1)];
  const x: Scale = (index) => (LEFT + ((index + 0.5) / xLabels.length) * (RIGHT - LEFT)).toFixed(1);
  const y: Scale = (value) => (BOTTOM - ((value - low) / (high - low)) * (BOTTOM - TOP)).toFixed(1);
  const marks = [
    ...ticks.map(
      (tick) =>
        `<path d="M${LEFT} ${y(tick)}H${RIGHT}" stroke="#e3e6e8"/><text x="${LEFT - 6}" y="${y(tick)}" dy="4" text-anchor="end">${tick}</text>`,
    ),
    ...xLabels.map(
      (label, index) => `<text x="${x(index)}" y="${BOTTOM + 16}" text-anchor="middle">${label}</text>`,
    ),
    `<text x="${(LEFT + RIGHT) / 2}" y="${HEIGHT - 5}" text-anchor="middle">${xTitle}</text><text x="4" y="11">${yTitle}</text>`,
    ...(style === 'stacked' ? stacks : lines)(plot, x, y),
  ];
  const legend = series.map(
    ({ label, colour, dashed }) =>
      `<span><i style="border-top:3px ${dashed ? 'dotted' : 'solid'} ${colour}"></i>${label}</span>`,
  );
  return `<figure><figcaption>${title}</figcaption><svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${title}">${marks.join('')}</svg><p class="legend">${legend.join('')}</p></figure>`;
}

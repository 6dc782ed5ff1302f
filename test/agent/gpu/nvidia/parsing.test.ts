import fc from 'fast-check';
import { expect, test } from 'vitest';
import { architectureOf } from '../../../../agent/gpu/nvidia/control.js';
import { chooseFields, parseRow } from '../../../../agent/gpu/nvidia/query.js';
import { cardsOf, parseReport } from '../../../../agent/gpu/nvidia/report.js';
import { gpuInfoSchema } from '../../../../shared/protocol/gpu.js';
import { CARDS, gpuElement } from '../../../support/nvidia-smi/cards.js';
import { seeded } from '../../../support/properties.js';

const fields = chooseFields('');
const arrival = { epochMs: Date.parse('2026-03-01T12:00:04Z'), atSeconds: 100 };
const reportOf = (element: string) => `<nvidia_smi_log>${element}</nvidia_smi_log>`;

test('dates a late reading by its timestamp, unless the date was set meanwhile', () => {
  const atSeconds = (time: string) =>
    parseRow(`2026/03/01 ${time}, GPU-1, 50.5, 210, 405, 3`, fields, arrival)!.reading.atSeconds;
  expect(['12:00:00.500', '11:00:00.000', '12:00:09.000', 'N/A'].map(atSeconds)).toEqual([
    96.5, 100, 100, 100,
  ]);
});

test.each(['[N/A]', 'N/A', '[Not Supported]', '[Unknown Error]', ''])('"%s" is unknown, not 0', (cell) => {
  const row = parseRow(`2026/03/01 12:00:04.000, GPU-1, ${cell}, 2405, ${cell}, ${cell}`, fields, arrival);
  expect(row?.reading).toMatchObject({ watts: null, coreMhz: 2405, memMhz: null, utilisation: null });
});

test.each([
  ['102D10DE', 'Kepler'],
  ['15F810DE', 'Pascal'],
  ['17FD10DE', 'Maxwell'],
  ['1DB610DE', 'Volta'],
  ['20B010DE', 'Ampere'],
  ['218410DE', 'Turing'],
  ['[REDACTED]', null],
])('an old driver that gives only the PCI id %s has the architecture %s', (pciId, architecture) => {
  expect(architectureOf(null, pciId)).toBe(architecture);
});

test('a Hopper GPU keeps the memory clock that it was initialised with', async () => {
  const element = gpuElement(CARDS.h100, 'GPU-1', '0').replace('<mem_clock>2619', '<mem_clock>1593');
  expect(cardsOf(await parseReport(reportOf(element)))[0]?.info.settableMemMhz).toEqual([1593]);
});

test('a report with a piece missing gives valid GPUs or none', async () => {
  const card = { ...CARDS.rtx3090, table: [{ memMhz: 9751, coresMhz: [2100, 210] }] };
  const lines = gpuElement(card, 'GPU-1', '0').split('\n');
  const property = fc.asyncProperty(fc.nat(lines.length), fc.nat(3), async (from, count) => {
    const cards = cardsOf(await parseReport(reportOf(lines.toSpliced(from, count).join('\n'))));
    for (const { info } of cards.filter((found) => found !== null)) {
      expect(gpuInfoSchema.parse(info).uuid).toBe('GPU-1');
      expect([24, null]).toContain(info.watts);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test('a damaged line of readings gives nothing, or figures that are written in it', () => {
  const line = '2026/03/01 12:00:04.000, GPU-1, 250.75, 1410, 1593, 97';
  const junk = fc.constantFrom('', ',', ', ', '[N/A]', '-', 'e9', '\0', 'Xid 79');
  fc.assert(
    fc.property(fc.nat(line.length), fc.nat(10), junk, (from, length, inserted) => {
      const damaged = line.slice(0, from) + inserted + line.slice(from + length);
      const cells = damaged.split(',').map((cell) => (/\d/.test(cell) ? Number(cell) : NaN));
      const { watts, coreMhz, memMhz } = parseRow(damaged, fields, arrival)?.reading ?? {};
      [watts, coreMhz, memMhz].forEach((value, index) =>
        expect([undefined, null, cells[index + 2]]).toContain(value),
      );
    }),
    seeded(1000),
  );
});

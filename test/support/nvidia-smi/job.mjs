// job.mjs DIR SECONDS COMPUTE_SHARE: loads the GPUs of CUDA_VISIBLE_DEVICES, for SECONDS at their top clocks.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { load, sense, slowdown } from './machine.mjs';

const [dir, seconds, computeShare] = process.argv.slice(2);
const visible = (process.env.CUDA_VISIBLE_DEVICES ?? '').split(',');
const cards = load(dir, 'cards').filter((card) => visible.includes(card.uuid));
if (cards.length === 0) {
  console.error('no CUDA-capable device is detected');
  process.exit(1);
}

const marks = cards.map((card) => join(dir, 'jobs', `${card.index}_${process.pid}_${computeShare}`));
for (const mark of marks) writeFileSync(mark, '');
for (const card of cards) {
  const { coreMhz, memMhz } = sense(dir, card);
  console.log(`running on ${card.uuid} at ${coreMhz}/${memMhz} MHz`);
}

let leftMs = Number(seconds) * 1000;
while (leftMs > 0) {
  const factor = Math.max(...cards.map((card) => slowdown(dir, card, Number(computeShare))));
  const startMs = performance.now();
  await sleep(Math.min(50, leftMs * factor));
  leftMs -= (performance.now() - startMs) / factor;
}
for (const mark of marks) rmSync(mark);

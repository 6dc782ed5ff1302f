// Stands in for the program built from kernels.cu, with the same arguments and output.

import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../shared/errors.js';
import { beginLoad } from './load.js';

const SECONDS_PER_PASS = 0.01;

const [name = '', settleSeconds, windowSeconds] = process.argv.slice(2);
try {
  const load = beginLoad(name);
  await sleep(1000 * Number(settleSeconds));
  console.log('begin');
  await sleep(1000 * Number(windowSeconds));
  console.log(`end ${SECONDS_PER_PASS * load.slowdown()}`);
  // A real kernel's GPU is still under load when its last line is read, and for a moment after.
  await sleep(60);
  load.end();
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}

import { parentPort } from 'node:worker_threads';
import { runTrial, type Trial } from '../../scheduler/simulation/experiments.js';

parentPort?.on('message', (trial: Trial) => parentPort?.postMessage(runTrial(trial)));

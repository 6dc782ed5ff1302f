// Prints node-nvidia-smi's report as JSON, or nothing if it fails. The library gives no handle on the
// nvidia-smi that it starts, so it runs here, in a process group that can be killed as a whole.
import { createRequire } from 'node:module';

type NodeNvidiaSmi = (callback: (error: unknown, report?: unknown) => void) => void;

const nodeNvidiaSmi = createRequire(import.meta.url)('node-nvidia-smi') as NodeNvidiaSmi;

nodeNvidiaSmi((error, report) => {
  if (!error) process.stdout.write(JSON.stringify(report));
});

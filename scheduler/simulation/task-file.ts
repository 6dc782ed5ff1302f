import { type NumberColumn, type Units, WATTS } from '../../shared/formats/columns.js';
import { lineError, readTable } from '../../shared/formats/table.js';
import type { ReadOptions } from '../../shared/formats/text-file.js';
import type { PaperTask } from './generator.js';

const amount = (name: string, aliases: string[] = [], units: Units = {}): NumberColumn => ({
  kind: 'number',
  name,
  aliases,
  units,
  least: 0,
  most: 1e15,
});
const SLOTS: Units = { slot: 1, slots: 1, min: 1, minutes: 1 };

const COLUMNS = {
  id: { kind: 'text', name: 'id', aliases: ['task', 'task id', 'job', 'name'] },
  arrival: amount('arrival', ['a', 'arrival time'], SLOTS),
  deadline: amount('deadline', [], SLOTS),
  p0: amount('p0', [], WATTS),
  gamma: amount('gamma', ['γ'], WATTS),
  c: amount('c', [], WATTS),
  work: amount('work', [], SLOTS),
  delta: { ...amount('delta', ['δ'], { '%': 0.01 }), most: 1 },
  t0: amount('t0', [], SLOTS),
} as const;

export function readTasks(path: string, options?: ReadOptions): PaperTask[] {
  const lines = new Map<string, number>();
  return readTable(path, COLUMNS, options).map(({ line, values: task }) => {
    const refuse = (cause: string): never => {
      throw lineError(path, line, cause);
    };
    if (lines.has(task.id))
      refuse(`the id ${task.id} is also on line ${lines.get(task.id)}. Give each task its own.`);
    if (task.deadline <= task.arrival)
      refuse(
        `the deadline ${task.deadline} is not after the arrival ${task.arrival}. It is an absolute time.`,
      );
    if (task.work + task.t0 === 0) refuse('work and t0 are both 0. Give the task a run time.');
    if (task.p0 + task.gamma + task.c === 0) refuse('p0, gamma and c are all 0. Give the task a power.');
    lines.set(task.id, line);
    return task;
  });
}

import { InputError } from '../errors.js';

/** `40G`, `40 GiB` or `512M`, in MiB. Cards are sold by the GB and hold a little less, so G is 1000 MiB. */
export function parseMemoryMib(text: string): number {
  const [, figure = '', unit = '', binary] = /^(\d{1,7}(?:\.\d+)?) ?([mg])(i)?b?$/i.exec(text.trim()) ?? [];
  if (!(Number(figure) > 0))
    throw new InputError(`"${text}" is not an amount of memory. Type one like 24G or 512M.`);
  return Number(figure) * (unit.toLowerCase() === 'm' ? 1 : binary ? 1024 : 1000);
}

/** An environment without the token: a job's output and processes are no place for it. */
export function forJob(env: Readonly<Record<string, string | undefined>>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(env).filter(
      (entry): entry is [string, string] => entry[1] !== undefined && entry[0] !== 'WATTLINE_TOKEN',
    ),
  );
}

/** A URL's query, with its `?`. What is undefined is left out. */
export function queryOf(values: Record<string, string | number | undefined>): string {
  const given = Object.entries(values).filter(
    (entry): entry is [string, string | number] => entry[1] !== undefined,
  );
  return given.length > 0
    ? `?${given.map(([name, value]) => `${name}=${encodeURIComponent(value)}`).join('&')}`
    : '';
}
